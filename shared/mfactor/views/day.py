"""One day: its measurements beside the reference and their neighbours, and its fit."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property, partial

import numpy as np

from mfactor.archive.measurements import Archive, Entry
from mfactor.arrays import Floats
from mfactor.errors import MfactorError
from mfactor.pipeline.monitors.scanner import ScannerMonitor, notices_of
from mfactor.pipeline.plots import WAVELENGTH, Graph, Plot, spectrum
from mfactor.science.delivery.correction_check import judged
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile
from mfactor.science.model.day import ScannerDay
from mfactor.science.observe.scanner import ScannerModel
from mfactor.views.console.correction import range_of

# Two months find a neighbour even for a state that is measured monthly.
NEIGHBOURS_WITHIN = timedelta(days=60)


@dataclass(frozen=True)
class DayMeasurement:
    """`standing` says why it is not in force, or what is wrong with it. `draw` makes its plots, if it can have any."""

    id: str
    state: str
    angles: str
    standing: str | None
    is_doubted: bool
    draw: Callable[[], list[Plot]] | None


@dataclass(frozen=True, eq=False)
class DayView:
    day: date
    measurements: list[DayMeasurement]
    result: ScannerDay | None
    notices: list[str]
    fit_plots: list[Plot]
    simulated: bool

    @cached_property
    def plots(self) -> list[Plot]:
        return self.fit_plots + [plot for taken in self.measurements if taken.draw for plot in taken.draw()]


def day_view(
    scanner: ScannerMonitor, day: date, compute: bool, only: str | None = None, doubts: Mapping[str, str] | None = None
) -> DayView:
    """It also shows measurements that are excluded or replaced. With `compute`, a missing result is computed.

    `only` is "fit" or a measurement's id, and leaves out all else. `doubts` are the deliveries', by measurement.
    """
    archive, instrument, off = scanner.archive, scanner.spectrometer, scanner.off_reason()
    job = None if off or only not in (None, "fit") else scanner.job(day)
    result = (scanner.stored_or_run if compute else scanner.stored)(job) if job else None
    notices, measurements, plots, simulated = [off] if off else [], [], list[Plot](), False
    if result and not only:
        notices += notices_of(result)
        notices += dict.fromkeys(doubts[obs.name] for obs in result.observations if doubts and obs.name in doubts)
    if result:
        plots += _fit_plots(result, scanner.model())
    elif job:
        failure = scanner.results.given_up(job)
        notices.append(f"its task was given up: {failure.reason}" if failure else "its result is not computed yet")
    for entry in (entry for entry in archive.all_entries(scanner.instrument, day) if only in (None, entry.id)):
        standing, state, angles, draw = archive.why_not_in_force(entry), entry.kind, "", None
        try:
            measurement = archive.load(entry, Measurement)
            simulated |= measurement.simulated
            state = f"{measurement.state}, {instrument.profile.state(measurement.state).name}"
            angles = str(instrument.angles(measurement))
            if not off:
                response = _response(measurement, scanner.model())
                draw = partial(_measurement_plots, entry, measurement.state, response, archive, scanner.model())
        except MfactorError as error:
            standing = standing or str(error)
        except KeyError:
            standing = standing or "its state has no reference, or is not in the profile"
        is_doubted = not standing and any(entry.slot in notice for notice in notices)
        measurements.append(DayMeasurement(entry.id, state, angles, standing, is_doubted, draw))
    measurements += (views for views in _earth_views(archive, day, instrument.profile) if only in (None, views.id))
    return DayView(day, measurements, result, notices, plots, simulated)


def _fit_plots(result: ScannerDay, model: ScannerModel) -> Iterator[Plot]:
    graphs, misfits = [], []
    for number, (path, nm, measured, modelled) in enumerate(_fitted(result, model)):
        graphs.append(Graph(path, nm, measured, "markers", colour=number))
        graphs.append(Graph(f"{path}, model", nm, modelled, colour=number))
        misfits.append(Graph(path, nm, 100 * (measured / modelled - 1), "markers", colour=number))
    if graphs:
        yield Plot("The model over the data", WAVELENGTH, "signal / reference", graphs)
        yield Plot("Misfit", WAVELENGTH, "data - model (%)", misfits)


def _fitted(result: ScannerDay, model: ScannerModel) -> Iterator[tuple[str, Floats, Floats, Floats]]:
    """Each path with its wavelengths, its signal over the reference, and the model of that. The note fits pixels."""
    if result.fit and (attribution := result.fit.attribution):
        order = np.argsort(attribution.bin_nm)
        for path, measured in attribution.measured.items():
            yield (
                path,
                attribution.bin_nm[order],
                np.exp(measured[order]),
                np.exp(measured - attribution.misfit[path])[order],
            )
    elif (fit := result.good_fit) and len(fit.thickness_nm) == len(model.instrument.profile.surfaces):
        for seen in result.observations:
            if seen.simple_mfactor is not None:
                now = model.fitted.scanner.on(result.day).path(seen.path, seen.angles).throughput(fit.thickness_nm)
                nm, measured = model.wavelength_nm[model.fit_pixels], 1 / seen.simple_mfactor[model.fit_pixels]
                yield seen.path, nm, measured.astype(float), now / model.fitted.reference_throughput[seen.state]


def _earth_views(archive: Archive, day: date, profile: Profile) -> Iterator[DayMeasurement]:
    def plots(entry: Entry, name: str) -> list[Plot]:
        views, nm = archive.load(entry, EarthViews), profile.nominal_wavelength_nm
        graphs = [
            spectrum(f"{deg:g}°", nm, row, profile) for deg, row in zip(views.scan_deg, views.signal, strict=True)
        ]
        return [Plot(f"{name} at {entry.time:%H:%M}, by scan angle", WAVELENGTH, "signal", graphs)]

    for entry in archive.all_entries(EarthViews.instrument, day):
        for target in (target for target in profile.targets if target.kind == entry.kind):
            standing, draw = archive.why_not_in_force(entry), partial(plots, entry, target.name)
            yield DayMeasurement(entry.id, f"{target.id}, {target.name}", "Earth views", standing, False, draw)


def _response(measurement: Measurement, model: ScannerModel) -> Floats:
    """Its signal over the reference's, without the shift of the wavelengths, in the pixels that get light."""
    reference = model.cleaned_references[measurement.state]
    simple = reference.ratio(measurement).simple
    return np.where(simple.reliable & reference.lit, 1 / simple.values, np.nan)


def _measurement_plots(entry: Entry, state: int, response: Floats, archive: Archive, model: ScannerModel) -> list[Plot]:
    """Beside its neighbours, it is shown as the gate judges it: erratic pixels by the medians of their blocks."""
    profile, nm, others = model.instrument.profile, model.wavelength_nm, {}
    for neighbour in _neighbours(entry, archive):
        with suppress(MfactorError):
            others[f"{neighbour.time:%d %b %H:%M}"] = _response(archive.load(neighbour, Measurement), model)
    title = f"State {state} at {entry.time:%H:%M} ({entry.id[-16:-10]})"
    graphs = [spectrum(label, nm, values, profile, n) for n, (label, values) in enumerate(others.items(), 1)]
    graphs.append(spectrum("this one", nm, response, profile, 0))
    plots = [Plot(f"{title} against the reference", WAVELENGTH, "signal / reference", graphs)]
    if others:
        changes = [100 * (response / values - 1) for values in others.values()]
        changes = [np.where(np.isfinite(change), judged(change, profile), np.nan) for change in changes]
        graphs = [
            spectrum(label, nm, row, profile, n) for n, (label, row) in enumerate(zip(others, changes, strict=True), 1)
        ]
        limits = range_of(changes, profile)
        plots.append(Plot(f"{title} against its neighbours", WAVELENGTH, "difference (%)", graphs, y_range=limits))
    return plots


def _neighbours(entry: Entry, archive: Archive) -> Iterator[Entry]:
    """The last before and the first after, of its state."""
    day = entry.time.date()
    for earlier, span in ((True, (day - NEIGHBOURS_WITHIN, day)), (False, (day, day + NEIGHBOURS_WITHIN))):
        days = archive.days(entry.instrument, *span, newest_first=earlier)
        entries = (e for when in days for e in sorted(archive.entries(entry.instrument, when), reverse=earlier))
        same = (
            e for e in entries if e.kind == entry.kind and e.time != entry.time and (e.time < entry.time) == earlier
        )
        yield from filter(None, [next(same, None)])
