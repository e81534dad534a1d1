"""A day's correction as a processor gets it, and how it differs from another's, as plots."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mfactor.archive.report import CorrectionUncertainty
from mfactor.arrays import Floats, Mask
from mfactor.pipeline.plots import WAVELENGTH, Graph, Map, Plot, Style, spectrum
from mfactor.science.delivery.correction_check import END_TO_END, Corrections, judged
from mfactor.science.instrument.geometry import angle_label
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.views.console.notice import day_text

# A map has so many angles, and about a column for each two pixels of a screen.
MAP_ANGLES, MAP_COLUMNS = 13, 300
# The room above and below the data, as a share of their range.
RANGE_MARGIN = 0.25
# An axis that spans less would blow rounding up into a feature.
LEAST_MARGIN_PERCENT = 0.02


@dataclass(frozen=True, eq=False)
class Detector:
    """`lit` is by delivered path."""

    profile: Profile
    wavelength_nm: Floats
    lit: Mapping[PathName, Mask]


def correction_plots(corrections: Corrections, path: PathName, detector: Detector) -> Iterator[Plot]:
    rows = _rows(corrections, path, detector)
    if image := _map(rows, path, detector, "factor", signed=False):
        yield Plot("Correction by wavelength and scan angle", WAVELENGTH, _angle(path, detector.profile), [], map=image)
    yield _by_pixel("Correction by wavelength", "factor", rows, path, detector)
    if image:
        # The wavelength decides the first map's colours, and hides what the angle does.
        values = 100 * (image.values / image.values[MAP_ANGLES // 2] - 1)
        across = Map(image.x, image.y, values, "difference (%)")
        yield Plot(
            "Correction relative to the middle of the scan", WAVELENGTH, _angle(path, detector.profile), [], map=across
        )


def change_plots(new: Corrections, old: Corrections, path: PathName, since: str, detector: Detector) -> Iterator[Plot]:
    now, then = _rows(new, path, detector), _rows(old, path, detector)
    with np.errstate(all="ignore"):
        rows = {where: 100 * (row / then[where] - 1) for where, row in now.items() if where in then}
    if image := _map(rows, path, detector, "change (%)", signed=True):
        yield Plot(f"Change {since}, across the scan", WAVELENGTH, _angle(path, detector.profile), [], map=image)
    # As the gate judges them: the erratic infrared pixels by the medians of their blocks.
    rows = {where: np.where(np.isfinite(row), judged(row, detector.profile), np.nan) for where, row in rows.items()}
    yield _by_pixel(f"Change {since}, by wavelength", "change (%)", rows, path, detector)


def uncertainty_plots(rows: Sequence[CorrectionUncertainty], profile: Profile) -> Iterator[Plot]:
    """Of one day and path, at the wavelengths and angles for which the delivery states it. A scan gives a map."""
    if not rows:
        return
    path, title, unit = rows[0].path, f"Uncertainty on {day_text(rows[0].date)}", "1 sigma (%)"
    nm, order = np.unique(rows[0].wavelength_nm, return_index=True)
    sigma, scan = np.array([row.total_percent for row in rows])[:, order], profile.paths[path].scan
    # The profile's scan may have been changed since the delivery.
    if scan and [row.angles for row in rows] == list(map(str, profile.scan(path, len(rows)))):
        image = Map(nm, np.linspace(scan.from_deg, scan.to_deg, len(rows)), sigma, unit, signed=False)
        yield Plot(title, WAVELENGTH, _angle(path, profile), [], map=image)
    else:
        style: Style = "markers" if profile.bands.all() else "lines+markers"
        graphs = [Graph(row.angles or path, nm, values, style) for row, values in zip(rows, sigma, strict=True)]
        yield Plot(title, WAVELENGTH, unit, graphs, y_range=(0, (1 + RANGE_MARGIN) * float(sigma.max())))


def range_of(rows: Sequence[Floats], profile: Profile) -> tuple[float, float] | None:
    """For changes in per cent: room for the checked pixels that are not erratic. The channels' edges may not fit."""
    values = np.array(rows)[:, profile.checked & (profile.smoothed | profile.bands)] if rows else np.zeros(0)
    if not (known := values[np.isfinite(values)]).size:
        return None
    margin = max(RANGE_MARGIN * float(np.ptp(known)), LEAST_MARGIN_PERCENT)
    return float(known.min()) - margin, float(known.max()) + margin


def _rows(corrections: Corrections, path: PathName, detector: Detector) -> dict[str, Floats]:
    """By the angles of the scan, and then at the measured ones."""
    profile = detector.profile
    scan = [str(angles) for angles in profile.scan(path, MAP_ANGLES)] if profile.paths[path].scan else []
    known = (where for where in (*scan, END_TO_END) if (path, where) in corrections)
    return {where: np.where(detector.lit[path], corrections[path, where], np.nan) for where in known}


def _angle(path: PathName, profile: Profile) -> str:
    scan = profile.paths[path].scan
    return f"{angle_label(scan.angle)} angle (degrees)" if scan else ""


def _by_pixel(title: str, unit: str, rows: Mapping[str, Floats], path: PathName, detector: Detector) -> Plot:
    """At the ends of the scan, and at the measured angles."""
    profile = detector.profile
    shown = [where for where in (*map(str, profile.scan(path, 2)), END_TO_END) if where in rows]
    graphs = [spectrum(where, detector.wavelength_nm, rows[where], profile) for where in shown]
    limits = range_of([rows[where] for where in shown], profile) if unit != "factor" else None
    return Plot(title, WAVELENGTH, unit, graphs, y_range=limits)


def _map(rows: Mapping[str, Floats], path: PathName, detector: Detector, label: str, signed: bool) -> Map | None:
    """Each column is the median of its pixels."""
    scan, profile = detector.profile.paths[path].scan, detector.profile
    across = np.array([row for where, row in rows.items() if where != END_TO_END])
    if not scan or len(across) != MAP_ANGLES or not (known := np.isfinite(across).all(axis=0)).any():
        return None
    nm, across = detector.wavelength_nm[known], across[:, known]
    if profile.bands.all():
        centres, values = np.sort(nm), across[:, np.argsort(nm)]
    else:
        edges = np.geomspace(nm.min(), nm.max(), min(MAP_COLUMNS, nm.size // 2) + 1)
        centres, column = np.sqrt(edges[:-1] * edges[1:]), np.searchsorted(edges[1:-1], nm)
        values = np.full((MAP_ANGLES, centres.size), np.nan)
        for number in np.unique(column):
            values[:, number] = np.median(across[:, column == number], axis=1)
    degrees = np.linspace(scan.from_deg, scan.to_deg, MAP_ANGLES)
    order = np.argsort(degrees)
    return Map(centres, degrees[order], values[order], label, signed=signed)
