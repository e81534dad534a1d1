"""The whole record, and the differences between two deliveries, as plots."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from mfactor.archive.report import Report
from mfactor.arrays import Floats
from mfactor.pipeline.gate.changes import changed_names
from mfactor.pipeline.gate.processor import Processor
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.pipeline.monitors.scanner_summary import SHOWN_NM, DaySummary, scanner_charts
from mfactor.science.degradation.model import Scanner, ScannerModel
from mfactor.science.degradation.robust.scan import SCAN_ANGLES
from mfactor.science.degradation.timeline import DayValues
from mfactor.science.delivery.correction_check import END_TO_END
from mfactor.views.plots import WAVELENGTH, Graph, Plot, spectrum


@dataclass(frozen=True, eq=False)
class Differences:
    """`plots` compare the files that both have for one day: in a redelivery the one that moves most."""

    against: str
    added: list[str]
    dropped: list[str]
    changed: tuple[str, ...]
    plots: list[Plot]


def record_plots(scanner: ScannerMonitor) -> Iterator[Plot]:
    """From the complete days alone, which are a fraction of the archive."""
    model, profile = scanner.model(), scanner.spectrometer.profile
    pixels, days, mfactors = _shown_pixels(model), [], dict[str, dict[date, object]]()
    for day in filter(None, (scanner.stored(job) for job in scanner.jobs() if scanner.may_be_complete(job.inputs))):
        days.append(DaySummary.of(day))
        for seen in day.observations:
            if seen.path in profile.residual_paths and seen.simple_mfactor is not None:
                mfactors.setdefault(seen.path, {})[day.day] = seen.simple_mfactor[pixels]
    yield from map(Plot.of, scanner_charts(days, profile))
    labels = [f"{nm:.0f} nm" for nm in model.wavelength_nm[pixels]]
    for path, series in mfactors.items():
        yield _by_time(f"Measured m-factor, {path} path", "m-factor", list(series), labels, list(series.values()))
    if (fits := {day.day: day.good_fit for day in days if day.good_fit}) and profile.paths[profile.earth_path].scan:
        shown, (first, last) = (
            Scanner.at(model.instrument, model.wavelength_nm[pixels]),
            profile.scan(profile.earth_path, 2),
        )

        def ratio(day: date, thickness_nm: Sequence[float]) -> Floats:
            ends = [shown.on(day).path(profile.earth_path, angles).throughput(thickness_nm) for angles in (first, last)]
            return ends[0] / ends[1]

        then = ratio(profile.reference_day, profile.initial_thickness_nm.tolist())
        rows = [100 * (ratio(day, fit.thickness_nm) / then - 1) for day, fit in fits.items()]
        title = f"The {profile.earth_path} correction at {last}, over that at {first}"
        yield _by_time(title, "%", list(fits), labels, rows)


def correction_plots(values: DayValues, model: ScannerModel) -> Iterator[Plot]:
    """By wavelength and by scan angle, for unpolarised light."""
    profile, nm, pixels = model.instrument.profile, model.wavelength_nm, _shown_pixels(model)
    for path, found in values.paths.items():
        scan = profile.paths[path].scan
        angles = profile.scan(path, SCAN_ANGLES)
        rows = model.across_scan(path, SCAN_ANGLES, values.day, values.thickness.thickness_nm) / found.residual
        graphs = [spectrum(str(at), nm, row, profile) for at, row in zip(angles, rows, strict=True)]
        yield Plot(f"Correction on {values.day}, {path} path ({found.source})", WAVELENGTH, "factor", graphs)
        if scan and path == profile.earth_path:
            degrees = np.array([at.by_name[scan.angle] for at in angles])
            graphs = [Graph(f"{nm[pixel]:.0f} nm", degrees, rows[:, pixel], "lines+markers") for pixel in pixels]
            yield Plot(f"The same across the scan, {path} path", f"{scan.angle} (degrees)", "factor", graphs)


def differences(report: Report, earlier: Report, processor: Processor, model: ScannerModel) -> Differences:
    days = report.changes.days if report.changes and report.changes.against == earlier.name else ()
    shown = max(days, key=lambda day: day.largest_correction_change or 0).date if days else report.day
    own = next(entry for entry in report.days if entry.date == shown)
    old = next((entry for entry in earlier.days if entry.date == shown), earlier.own_day)
    now, then = (
        processor.of_delivery(report, own).corrections,
        processor.of_delivery(earlier, old).corrections,
    )
    profile, plots = model.instrument.profile, []
    for path in profile.delivered:
        with np.errstate(all="ignore"):
            graphs = [
                spectrum(
                    key[1],
                    model.wavelength_nm,
                    np.where(processor.lit[path], 100 * (now[key] / then[key] - 1), np.nan),
                    profile,
                )
                for key in sorted(now.keys() & then.keys(), key=lambda key: (key[1] == END_TO_END, key))
                if key[0] == path
            ]
        plots.append(
            Plot(f"The {path} correction of {shown}, over the earlier file of {old.date}", WAVELENGTH, "%", graphs)
        )
    new, known = set(report.provenance.measurements), set(earlier.provenance.measurements)
    # Measurements that have only grown too old to matter are no news.
    since = min((name.split("_")[1] for name in new), default="")
    dropped = sorted(
        name for name in known - new if name.split("_")[1][:8] >= max(since[:8], f"{earlier.days[0].date:%Y%m%d}")
    )
    tables, settings = changed_names(earlier.provenance, report.provenance)
    return Differences(earlier.name, sorted(new - known), dropped, (*tables, *settings), plots)


def _shown_pixels(model: ScannerModel) -> list[int]:
    usable = np.flatnonzero(np.all([reference.lit for reference in model.cleaned_references.values()], axis=0))
    return sorted({int(usable[np.abs(model.wavelength_nm[usable] - nm).argmin()]) for nm in SHOWN_NM})


def _by_time(title: str, unit: str, days: Sequence[date], labels: Sequence[str], rows: Sequence[object]) -> Plot:
    columns = np.array(rows, dtype=float).T
    return Plot(
        title, "", unit, [Graph(label, days, y, "lines+markers") for label, y in zip(labels, columns, strict=True)]
    )
