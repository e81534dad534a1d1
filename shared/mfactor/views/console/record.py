"""The whole record as the days' own results have it, by section."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from mfactor.archive.results import Job
from mfactor.arrays import Floats
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.pipeline.monitors.scanner_summary import SHOWN_NM, DaySummary, scanner_charts
from mfactor.pipeline.plots import Period, Plot, in_time
from mfactor.pipeline.record_parts import LONE_REFERENCE
from mfactor.pipeline.workspace import Workspace
from mfactor.science.instrument.options import Priors
from mfactor.science.instrument.profile import Profile
from mfactor.science.observe.scanner import Scanner, ScannerModel
from mfactor.views.console.memo import Memo
from mfactor.views.console.months import ByMonth
from mfactor.views.console.notice import counted, label

# By key: the title, and how to read it.
SECTIONS = {
    "films": ("Films", "The contaminant as fitted on each day that has every light path, with 1 sigma."),
    "sources": ("Bench, lamp and Sun", "The changes that each day's fit attributes to other causes than the films."),
    "detector": ("Detector", "The shift of the wavelengths, and the particle hits that were mended."),
}


@dataclass(frozen=True, eq=False)
class _Day:
    """`across_scan` is the correction at one end of the scan over that at the other, at the shown pixels."""

    summary: DaySummary
    across_scan: Floats | None


_DAYS: ByMonth[_Day | None] = ByMonth()
_SECTIONS: Memo[dict[str, list[Plot]]] = Memo(2)


def sections_of(profile: Profile, priors: Priors) -> dict[str, tuple[str, str]]:
    """Bands have no wavelength shift, and no neighbours to show a hit. A prior of 0 turns its effect off."""
    has_lamp = any(state.source == "lamp" for state in profile.states)
    has_sources = has_lamp or priors.bench_loss or priors.solar_variability
    is_shown = {"detector": profile.spectral_channels, "sources": has_sources}
    return {key: words for key, words in SECTIONS.items() if is_shown.get(key, True)}


def record_plots(workspace: Workspace) -> dict[str, list[Plot]]:
    """By section. From the complete days alone, which are a fraction of the archive."""
    scanner = workspace.scanner
    model = scanner.model()
    pixels = shown_pixels(model)
    shown = Scanner.at(model.instrument, model.wavelength_nm[pixels])

    def read(job: Job) -> _Day | None:
        if not (day := scanner.stored(job)):
            return None
        across = _across_scan(shown, day.day, day.good_fit.thickness_nm) if day.good_fit else None
        return _Day(DaySummary.of(day), across)

    complete = _DAYS.read(workspace, scanner, lambda *span: list(map(read, _complete_jobs(scanner, *span))), model)
    days = tuple(filter(None, complete))
    sections = _SECTIONS.get(days, lambda: _sections(days, model, shown))
    lacking = f" (without {counted(len(complete) - len(days), 'day')} not computed yet)" * (len(days) < len(complete))
    return {key: [replace(plot, title=plot.title + lacking) for plot in plots] for key, plots in sections.items()}


def _complete_jobs(scanner: ScannerMonitor, first: date, last: date) -> Iterator[Job]:
    """A job's digests cost more than the listing that shows most days to be incomplete."""
    archive, instrument = scanner.archive, scanner.instrument
    for day in archive.days(instrument, first, last):
        might_be = scanner.may_be_complete([entry.id for entry in archive.all_entries(instrument, day)])
        if might_be and (job := scanner.job(day)) and scanner.may_be_complete(job.inputs):
            yield job


def events(model: ScannerModel, first: date, last: date) -> list[Period]:
    found = model.instrument.decontaminations
    return [Period(start, end, "decontamination") for start, end, _ in found if end >= first and start <= last]


def shown_pixels(model: ScannerModel) -> list[int]:
    profile = model.instrument.profile
    usable = np.flatnonzero(np.all([reference.lit for reference in model.cleaned_references.values()], axis=0))
    if profile.bands.all():
        return usable[:: -(-usable.size // (2 * len(SHOWN_NM)))].tolist()
    return sorted({int(usable[np.abs(model.wavelength_nm[usable] - nm).argmin()]) for nm in SHOWN_NM})


def _across_scan(scanner: Scanner, day: date, thickness_nm: Sequence[float]) -> Floats | None:
    profile = scanner.instrument.profile
    if not profile.paths[path := profile.earth_path].scan:
        return None
    first, last = (scanner.on(day).path(path, angles).throughput(thickness_nm) for angles in profile.scan(path, 2))
    return first / last


def _sections(days: Sequence[_Day], model: ScannerModel, shown: Scanner) -> dict[str, list[Plot]]:
    sections: dict[str, list[Plot]] = {key: [] for key in SECTIONS}
    if len(days) > 1 and days[1].summary.day - days[0].summary.day > LONE_REFERENCE:
        days = days[1:]
    if not days:
        return sections
    profile, labels = model.instrument.profile, [f"{nm:.0f} nm" for nm in shown.optics.wavelength_nm]
    for plot in scanner_charts([day.summary for day in days], profile):
        if plot.y_label == "nm":
            # One film may be a hundred times as thick as another.
            films = (replace(graph, label=label(graph.label.replace(" ", "_"))) for graph in plot.graphs)
            sections["films"] += [replace(plot, title=f"{plot.title}: {g.label}", graphs=[g]) for g in films]
        elif plot.y_label == "pixels":
            sections["detector"].append(plot)
        elif any(np.any(graph.y) for graph in plot.graphs):  # Otherwise the priors have turned the effect off.
            sections["sources"].append(plot)
    if (then := _across_scan(shown, profile.reference_day, profile.reference_nm.tolist())) is not None:
        rows = {day.summary.day: 100 * (day.across_scan / then - 1) for day in days if day.across_scan is not None}
        first, last = profile.scan(profile.earth_path, 2)
        title = f"The {profile.earth_path} correction at {last}, relative to {first}"
        sections["films"] += _by_time(title, "difference (%)", labels, rows)
    periods = events(model, days[0].summary.day, days[-1].summary.day)
    return {key: [replace(plot, periods=periods) for plot in plots] for key, plots in sections.items()}


def _by_time(title: str, unit: str, labels: Sequence[str], rows: dict[date, Floats]) -> Iterator[Plot]:
    if rows:
        columns = np.array(list(rows.values()), dtype=float).T.tolist()
        yield Plot(title, "", unit, [in_time(name, rows, y) for name, y in zip(labels, columns, strict=True)])
