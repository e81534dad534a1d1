"""AATSR's drift table against one film, ESA's formulas and simple baselines. It also draws docs/flight_record.png."""

import common  # isort: split

import tempfile
from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from measures import rms
from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.observe.ratios import ratios_of
from mfactor.science.observe.scanner import Scanner, ScannerModel
from mfactor.science.record.fit import fit_record
from mfactor.science.record.report import RecordFit
from mfactor.science.track.estimate import Estimate
from mfactor.science.track.screening import screen
from mfactor.science.track.timeline import Timeline
from mfactor.science.track.window import Windows
from series_trials import BANDS, flight_instrument

LAUNCH, FORMULAS_IN_USE = date(2002, 3, 1), date(2006, 12, 4)
BAND_NM = np.array(list(BANDS.values()), dtype=float)
# A forecast is made every 13 weeks, each with a model of the rows up to its day.
FORECAST_STEP_DAYS = 91


def esa(days: Floats) -> Floats:
    """The formulas of ESA's processor (Smith, PO-TN-RAL-AT-0552), by day since the launch and band."""
    films = 1 + np.array([0.083, 0.056, 0.041]) * np.sin(np.outer(days, [1.5868e-3, 1.2374e-3, 9.6111e-4])) ** 2
    return np.c_[films, np.exp(0.002 * days / 365)]


class Record:
    def __init__(self, bands: Sequence[str], table: Path) -> None:
        with tempfile.TemporaryDirectory() as folder:
            self.settings, self.instrument, rows = flight_instrument(Path(folder), bands, table)
        self.rows = {row.time.date(): [row] for row in rows}
        self.references = {1: self.rows[LAUNCH][0]}

    def fit(self, last: date = date.max) -> tuple[RecordFit, ScannerModel]:
        days, model = [day for day in self.rows if day <= last], ScannerModel(self.instrument, self.references)
        fit = fit_record(days, self.rows.__getitem__, model, self.settings.fit, self.settings.priors)
        return fit, ScannerModel(self.instrument.with_model(fit.model), self.references)

    def timeline(self, model: ScannerModel, last: date) -> Timeline:
        days = (last - timedelta(back) for back in range(const.WINDOW_BEFORE.days))
        observations = [ratio.observation for day in days for ratio in ratios_of(self.rows[day], model)]
        windows, horizon = Windows(model, self.settings.fit, self.settings.priors), self.settings.timeline.horizon_days
        return Timeline(Estimate(screen(observations, last, last + timedelta(365), horizon, windows), windows), model)


def film_alone(model: ScannerModel, days: Sequence[date]) -> Floats:
    """The m-factor of the model's film in all four bands, with no residual."""
    instrument, angles = model.instrument, model.instrument.profile.path_angles("calibration")
    learned, scanner = instrument.keydata.instrument_model, Scanner.at(instrument, BAND_NM)
    then = scanner.path("calibration", angles).throughput(learned.reference_nm)
    films_nm = (learned.on_day(learned.modes[0].thickness_nm, day.toordinal()) for day in days)
    return np.array(
        [then / scanner.on(d).path("calibration", angles).throughput(nm) for d, nm in zip(days, films_nm, strict=True)]
    )


def row(title: str, errors: Floats) -> None:
    bands = " | ".join(f"{100 * rms(band):.2f}" for band in errors.T)
    print(f"| {title} | {bands} | {100 * rms(errors):.2f} | {100 * np.abs(errors).max():.1f} |", flush=True)


def forecasts(record: Record, drift: Floats) -> None:
    origins = np.arange((FORMULAS_IN_USE - LAUNCH).days, len(drift) - 7, FORECAST_STEP_DAYS)
    made = {}
    for origin in origins.tolist():
        model = record.fit(LAUNCH + timedelta(origin))[1]
        made[origin] = model, record.timeline(model, LAUNCH + timedelta(origin))
    for ahead in (7, 365):
        used = origins[origins + ahead < len(drift)]
        true, files, films = drift[used + ahead], [], []
        for origin in used.tolist():
            (model, timeline), day = made[origin], LAUNCH + timedelta(origin)
            files.append(timeline.at(day + timedelta(ahead)).paths["calibration"])
            now, later = film_alone(model, [day, day + timedelta(ahead)])
            films.append(drift[origin] * later / now)
        errors = np.array([values.end_to_end for values in files]) / true - 1
        covered = np.mean(np.abs(errors) < 2 * np.array([values.uncertainty.total[0] for values in files]))
        row(f"{ahead} days ahead, {used.size} forecasts: as delivered ({covered:.0%} within 2 sigma)", errors)
        row("the film grown on", np.array(films) / true - 1)
        row("the last value held", drift[used] / true - 1)
        row("ESA's formulas", esa(used + ahead) / true - 1)


def draw(fit: RecordFit, days: Sequence[date], drift: Floats, ours: Floats, theirs: Floats) -> None:
    figure = Figure(figsize=(9, 7), layout="constrained")
    axes = figure.subplot_mosaic("ab\ncd\nee", sharex=True)
    for number, (name, nm) in enumerate(zip("abcd", BAND_NM, strict=True)):
        axes[name].plot(days, drift[:, number], color="0.6", linewidth=2.5, label="the table")
        axes[name].plot(days, ours[:, number], color="tab:blue", label="one film, fitted to all of it")
        axes[name].plot(days, theirs[:, number], "--", color="tab:orange", label="ESA's formulas of 2006")
        axes[name].set(title=f"{nm:.0f} nm", ylabel="drift", ylim=(0.975, 1.13))
    axes["d"].legend(frameon=False)
    film = next(curve for curve in fit.curves if curve.topic == "thickness")
    nodes = [date.fromordinal(round(day)) for day in film.x]
    axes["e"].fill_between(nodes, film.value - 2 * film.sigma, film.value + 2 * film.sigma, alpha=0.25, linewidth=0)
    axes["e"].plot(nodes, film.value)
    axes["e"].set(title="The film, with 2 sigma", ylabel="nm")
    figure.suptitle("AATSR on Envisat: the drift of its solar bands (D. Smith, RAL, for ESA)")
    figure.savefig(Path(__file__).parents[1] / "docs" / "flight_record.png", dpi=90)


def main() -> None:
    table = common.reference_data("flight/AATSR_VIS_DRIFT_V00-17.DAT")
    record, drift = Record(list(BANDS), table), np.loadtxt(table, skiprows=6, usecols=(3, 4, 5, 6))
    days, (fit, model) = list(record.rows), record.fit()
    ours, theirs = film_alone(model, days), esa(np.arange(len(days)))
    film, index = (next(curve for curve in fit.curves if curve.topic == topic) for topic in ("thickness", "n"))
    print(f"film {film.value[-1]:.0f} ± {film.sigma[-1]:.0f} nm, n {index.value[0]:.2f} to {index.value[-1]:.2f}")
    print(f"largest fall of the film {np.max(np.maximum.accumulate(film.value) - film.value):.1f} nm; {fit.ambiguity}")
    draw(fit, days, drift, ours, theirs)
    row("one film", ours / drift - 1)
    row("ESA's formulas", theirs / drift - 1)
    row("no correction", 1 / drift - 1)
    left_out, between = [], []
    for number, band in enumerate(BANDS):
        left_out.append(film_alone(Record([b for b in BANDS if b != band], table).fit()[1], days)[:, number])
        others = np.arange(len(BANDS)) != number
        between.append([np.interp(BAND_NM[number], BAND_NM[others], values[others]) for values in drift])
    row("each band left out: the film of the other three", np.transpose(left_out) / drift - 1)
    row("the other three, interpolated", np.transpose(between) / drift - 1)
    forecasts(record, drift)


if __name__ == "__main__":
    main()
