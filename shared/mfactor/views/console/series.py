"""One wavelength and angle over the mission: each measurement, the estimate, its forecast, and the innovations."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats, Integers, Mask
from mfactor.errors import NotFoundError
from mfactor.formats.source import quoted
from mfactor.pipeline.plots import BAND_SIGMAS, Graph, Period, Plot
from mfactor.pipeline.record_parts import Part, kept_pixels
from mfactor.pipeline.workspace import Workspace
from mfactor.science.instrument.geometry import angle_label
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import PathName
from mfactor.science.model.scan import SCAN_ANGLES, uncertainty_grid_nm
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.track.values import PathValues
from mfactor.views.console.correction import RANGE_MARGIN
from mfactor.views.console.notice import counted, in_words

# Where the aerosol index and the mirrors' loss meet.
USUAL_NM = 340.0
# Places in `COLOURS`.
ESTIMATE, LEFT_OUT, MEASURED = 6, 1, (0, 2, 3, 4)


@dataclass(frozen=True)
class Choice:
    """`column` is among the kept pixels. Without `angle_deg`, it is the end-to-end m-factor."""

    path: PathName
    column: int
    wavelength_nm: float
    angle_deg: float | None


def mission_days(workspace: Workspace) -> tuple[date, date]:
    """From the launch to the end of the forecast."""
    launch = workspace.profile.launch
    return launch.date(), (workspace.data_time() or launch).date() + timedelta(workspace.settings.timeline.horizon_days)


def within_mission(workspace: Workspace, day: date) -> date:
    first, last = mission_days(workspace)
    if not first <= day <= last:
        raise NotFoundError(
            f"{day} has no correction: there is one from the launch on {first} to {last}, where the forecast ends"
        )
    return day


def source_text(values: PathValues) -> str:
    if values.source == "meas.":
        return "measured on this day"
    if values.source == "interp.":
        return f"interpolated over a gap of {counted(values.gap_days, 'day')}"
    return f"predicted, {counted(values.nearest_days, 'day')} from the nearest measurement"


def chosen(model: ScannerModel, path: str | None, wavelength_nm: float | None, angle_deg: float | None) -> Choice:
    """The nearest wavelength that is kept. A path that does not scan has no angle to choose."""
    profile = model.instrument.profile
    if (path := path or profile.earth_path) not in profile.delivered:
        raise NotFoundError(f"no light path {quoted(path)} is delivered")
    if (scan := profile.paths[path].scan) and angle_deg is not None:
        low, high = sorted((scan.from_deg, scan.to_deg))
        if not low <= angle_deg <= high:
            raise NotFoundError(f"the {path} path scans from {low:g}° to {high:g}°, and not to {angle_deg:g}°")
    kept_nm = model.wavelength_nm[kept_pixels(model)]
    column = int(np.abs(kept_nm - (USUAL_NM if wavelength_nm is None else wavelength_nm)).argmin())
    return Choice(path, column, float(kept_nm[column]), angle_deg if scan else None)


@dataclass(frozen=True, eq=False)
class _Series:
    """As `Part.arrays` has them, at one pixel. `as_measured` is the estimate for the path that is measured."""

    days: Integers
    estimate: Floats
    sigma: Floats
    as_measured: Floats
    measured: Floats
    about: Integers
    innovation: Floats
    innovation_sigma: Floats
    bin_nm: Floats
    events: Integers
    event_names: NDArray[np.str_]


def series_plots(parts: Sequence[Part], choice: Choice, instrument: Instrument) -> list[Plot]:
    """Measurements are carried to the chosen path and angle by the estimate's own ratio."""
    if not (read := list(_read(parts, choice, instrument))):
        return []
    found = _Series(*map(np.concatenate, zip(*read, strict=True)))
    days, states, is_left_out = found.about[:, 0], found.about[:, 1], found.about[:, 2] > 0
    residual = found.measured - np.interp(days, found.days, found.as_measured)
    carried = residual + np.interp(days, found.days, found.estimate)
    newest = days[~is_left_out].max(initial=0)

    def line(label: str, own: Mask, dashed: bool) -> Graph:
        band = (100 * np.exp(-found.estimate) * found.sigma)[own]
        stated = band if np.isfinite(band).all() else None
        return Graph(label, _dates(found.days[own]), _loss(found.estimate[own]), "lines", (), ESTIMATE, stated, dashed)

    def marks(values: Floats) -> list[Graph]:
        groups = {f"state {state}": (states == state) & ~is_left_out for state in np.unique(states)}
        colours = [*(MEASURED[n % len(MEASURED)] for n in range(len(groups))), LEFT_OUT]
        return [
            Graph(label, _dates(days[own]), values[own], "markers", colour=colour)
            for (label, own), colour in zip((groups | {"left out": is_left_out}).items(), colours, strict=True)
            if own.any()
        ]

    lines = [line("estimate", found.days <= newest, False), line("forecast", found.days >= newest, True)]
    first, last = _dates(found.days[[0, -1]])
    periods = [*_known_events(instrument, first, last), *map(Period, *[_dates(found.events)] * 2, found.event_names)]
    scan = instrument.profile.paths[choice.path].scan
    where = (
        f"{angle_label(scan.angle)} {choice.angle_deg:g}°" if scan and choice.angle_deg is not None else "end to end"
    )
    title = f"Loss of the {choice.path} path at {choice.wavelength_nm:.1f} nm, {where}"
    title += f" (without {counted(len(parts) - len(read), 'half-year')} not computed yet)" * (len(read) < len(parts))
    # What is left out has no part in the estimate, which so predicts it.
    innovation = 100 * np.expm1(np.where(is_left_out, -residual, found.innovation))
    known = np.isfinite(found.innovation)
    sigma = 100 * found.innovation_sigma[known]
    expected = Graph("expected", _dates(days[known]), 0 * sigma, colour=ESTIMATE, band=sigma, dashed=True)
    # An event may bring anything, so the band has no bound there.
    usual = BAND_SIGMAS * np.median(sigma) if sigma.size else 0.0
    reach = (1 + RANGE_MARGIN) * float(np.nanmax([usual, *np.abs(innovation)]))
    return [
        Plot(title, "", "loss (%)", [*marks(_loss(carried)), *(own for own in lines if len(own.y))], periods),
        Plot(
            f"Innovations at {found.bin_nm[-1]:.0f} nm: each measurement less its prediction from those before",
            "", "signal - prediction (%)", [*marks(innovation), expected], periods, y_range=(-reach, reach),
        ),
    ]  # fmt: skip


def _read(parts: Sequence[Part], choice: Choice, instrument: Instrument) -> Iterator[tuple[Floats, ...]]:
    profile, path, column = instrument.profile, choice.path, choice.column
    measured, weights, grid_nm = profile.residual_path(path), _weights(choice, instrument), uncertainty_grid_nm(profile)
    for part in parts:
        with suppress(FileNotFoundError), part.arrays() as own:
            sigma = [np.interp(choice.wavelength_nm, grid_nm, weights @ row) for row in own[f"{path}/sigma"]]
            nearest = np.abs(own["bin_nm"] - choice.wavelength_nm).argmin()
            yield (
                own["days"], own[f"{path}/estimate"][..., column] @ weights, np.array(sigma),
                own[f"{measured}/as_measured"][:, column], own[f"{measured}/measured"][:, column],
                own[f"{measured}/about"], *own[f"{measured}/innovation"][..., nearest].T, own["bin_nm"][[nearest]],
                own["events"].astype(int), own["event_names"].astype(str),
            )  # fmt: skip


def _weights(choice: Choice, instrument: Instrument) -> Floats:
    """Of the kept angles: the polynomial through them."""
    if not (scan := instrument.profile.paths[choice.path].scan):
        return np.ones(1)
    if choice.angle_deg is None:
        return np.eye(1 + SCAN_ANGLES)[0]
    place = (choice.angle_deg - scan.from_deg) / (scan.to_deg - scan.from_deg)
    nodes = np.vander(np.linspace(0, 1, SCAN_ANGLES))
    return np.r_[0.0, np.linalg.solve(nodes.T, np.vander([place], SCAN_ANGLES)[0])]


def _known_events(instrument: Instrument, first: date, last: date) -> list[Period]:
    """One that lasts for good is marked on its first day."""
    model = instrument.keydata.instrument_model
    events = {*instrument.keydata.dated_events, *(model.events if model else ())}
    spans = {(e.first_day, e.first_day if e.last_day == date.max else e.last_day, str(e.kind)) for e in events}
    spans |= {(start, end, "decontamination") for start, end, _ in instrument.decontaminations}
    return [Period(start, end, in_words(kind)) for start, end, kind in sorted(spans) if end >= first and start <= last]


def _loss(log_mfactor: Floats) -> Floats:
    return -100 * np.expm1(-log_mfactor.astype(float))


def _dates(ordinals: Integers) -> list[date]:
    return list(map(date.fromordinal, ordinals.tolist()))
