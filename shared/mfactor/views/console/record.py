"""The whole record as the days' own results have it, by section."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial

import numpy as np

from mfactor.archive.results import Job
from mfactor.arrays import Floats
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.pipeline.monitors.scanner_summary import SHOWN_NM, DaySummary, scanner_charts
from mfactor.pipeline.plots import Period, Plot, in_time
from mfactor.science.degradation.model import Scanner, ScannerModel
from mfactor.science.instrument.profile import Profile
from mfactor.views.console.memo import Memo
from mfactor.views.console.notice import counted

# By key: the title, and how to read it.
SECTIONS = {
    "mfactors": ("Measured m-factors", "The reference's signal over the day's, in the light paths that are delivered."),
    "films": ("Films", "Each complete day's own fit, with 1 sigma."),
    "sources": ("Bench, lamp and Sun", "What the day's fit does not put down to the mirrors."),
    "detector": ("Detector", "The drift of the wavelengths, and the particle hits that were mended."),
}
# More than the complete days of any mission so far.
KEPT_DAYS = 8000
# A reference day so long before all others is left out, as it would squeeze them into a corner.
LONE_REFERENCE = timedelta(days=365)


@dataclass(frozen=True, eq=False)
class _Day:
    """Both are at the shown pixels. `across_scan` is the correction at one end of the scan over that at the other."""

    summary: DaySummary
    mfactors: dict[str, Floats]
    across_scan: Floats | None


_DAYS: Memo[_Day | None] = Memo(KEPT_DAYS)
_SECTIONS: Memo[dict[str, list[Plot]]] = Memo(2)
# A page asks for all its sections at once, and one reading serves them all.
_READING = threading.Lock()


def sections_of(profile: Profile) -> dict[str, tuple[str, str]]:
    """Bands have no drift, and no neighbours to show a hit."""
    return {key: words for key, words in SECTIONS.items() if key != "detector" or profile.spectral_channels}


def record_plots(scanner: ScannerMonitor) -> dict[str, list[Plot]]:
    """By section. From the complete days alone, which are a fraction of the archive."""
    with _READING:
        model, jobs = scanner.model(), list(_complete_jobs(scanner))
        pixels = shown_pixels(model)
        shown = Scanner.at(model.instrument, model.wavelength_nm[pixels])

        def read(job: Job) -> _Day | None:
            if not (day := scanner.stored(job)):
                return None
            wanted = (seen for seen in day.observations if seen.path in model.instrument.profile.residual_paths)
            mfactors = {s.path: s.simple_mfactor[pixels].astype(float) for s in wanted if s.simple_mfactor is not None}
            across = _across_scan(shown, day.day, day.good_fit.thickness_nm) if day.good_fit else None
            return _Day(DaySummary.of(day), mfactors, across)

        days = {job.key: day for job in jobs if (day := _DAYS.get(job.key, partial(read, job)))}
        sections = _SECTIONS.get((tuple(days), model), lambda: _sections(list(days.values()), model, shown))
    lacking = f" (without {counted(len(jobs) - len(days), 'day')} not computed yet)" * (len(days) < len(jobs))
    return {key: [replace(plot, title=plot.title + lacking) for plot in plots] for key, plots in sections.items()}


def _complete_jobs(scanner: ScannerMonitor) -> Iterator[Job]:
    """A job's digests cost more than the listing that shows most days to be incomplete."""
    archive, instrument = scanner.archive, scanner.instrument
    for day in archive.days(instrument):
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
    for path in profile.residual_paths:
        rows = {day.summary.day: day.mfactors[path] for day in days if path in day.mfactors}
        sections["mfactors"] += _by_time(f"Measured m-factor, {path} path", "m-factor", labels, rows)
    for plot in scanner_charts([day.summary for day in days], profile):
        if plot.y_label == "nm":
            # One film may be a hundred times as thick as another.
            sections["films"] += [replace(plot, title=f"{plot.title}: {g.label}", graphs=[g]) for g in plot.graphs]
        else:
            sections["detector" if plot.y_label == "pixels" else "sources"].append(plot)
    if (then := _across_scan(shown, profile.reference_day, profile.initial_thickness_nm.tolist())) is not None:
        rows = {day.summary.day: 100 * (day.across_scan / then - 1) for day in days if day.across_scan is not None}
        first, last = profile.scan(profile.earth_path, 2)
        title = f"The {profile.earth_path} correction at {last}, over that at {first}"
        sections["films"] += _by_time(title, "difference (%)", labels, rows)
    periods = events(model, days[0].summary.day, days[-1].summary.day)
    return {key: [replace(plot, periods=periods) for plot in plots] for key, plots in sections.items()}


def _by_time(title: str, unit: str, labels: Sequence[str], rows: dict[date, Floats]) -> Iterator[Plot]:
    if rows:
        columns = np.array(list(rows.values()), dtype=float).T.tolist()
        yield Plot(title, "", unit, [in_time(label, rows, y) for label, y in zip(labels, columns, strict=True)])
