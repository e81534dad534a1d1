"""Find the days from which a span of the timeline is computed, without reading the whole mission."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import chain
from typing import Any

from mfactor.science import constants as const
from mfactor.science.instrument.options import TimelineOptions
from mfactor.science.model.day import ScannerDay
from mfactor.science.note.tracks import points_of
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.track.series import Point, is_past_trend

# Points beyond those that are needed: screening needs neighbours, and may leave some out.
SPARE_POINTS, SPARE_FITS = 2, 1


def supporting_days(
    first: date,
    from_last: Iterable[ScannerDay],
    before_last: Iterable[ScannerDay],
    model: ScannerModel,
    options: TimelineOptions,
) -> list[ScannerDay]:
    """The days needed to compute a span from `first` exactly as the whole record would, oldest first.

    `from_last` runs forward from the last day of the span, and `before_last` backward from the day before it.
    """
    has_pmds = any(reference.pmd is not None for reference in model.references.values())
    residuals = [*model.instrument.profile.residual_paths, *(["pmd"] if has_pmds else [])]
    later, bracketed = _walk_forward(from_last, residuals, model, options)
    return _walk_back(first, chain(reversed(later), before_last), not bracketed, residuals, model, options)[::-1]


def _walk_forward(
    days: Iterable[ScannerDay], residuals: Sequence[str], model: ScannerModel, options: TimelineOptions
) -> tuple[list[ScannerDay], bool]:
    """Read ahead until each residual has its points, those have their fits, and the last fit has its neighbours.

    Also returns whether that was reached, in which case nothing in the span is predicted.
    """
    wanted, fits, walked = Counter(dict.fromkeys(residuals, 1 + SPARE_POINTS)), list[date](), list[ScannerDay]()
    for day in days:
        if len(fits) > SPARE_FITS and day.day - fits[-1] > const.NEIGHBOUR_GAP:
            return walked, True
        walked.append(day)
        points = points_of(day, model.instrument, options)
        wanted -= Counter(points.keys())
        if not wanted and "fit" in points and len(fits) <= SPARE_FITS:
            fits.append(day.day)
    return walked, False


def _walk_back(
    first: date,
    days: Iterable[ScannerDay],
    with_trends: bool,
    residuals: Sequence[str],
    model: ScannerModel,
    options: TimelineOptions,
) -> list[ScannerDay]:
    instrument = model.instrument
    wanted, fits, walked = Counter(dict.fromkeys(residuals, 1 + SPARE_POINTS)), list[date](), list[ScannerDay]()
    newest: dict[str, Point[Any]] = {}
    undisturbed = dict.fromkeys([*residuals, "fit"], 0)
    for day in days:
        if len(fits) > SPARE_FITS and day.day < fits[-1] - const.NEIGHBOUR_GAP:
            break
        walked.append(day)
        satisfied = set()
        for name, point in points_of(day, instrument, options).items():
            last = newest.setdefault(name, point)
            past_trend = is_past_trend(point, last, undisturbed[name], instrument, options.trend_days)
            undisturbed[name] += not instrument.is_disturbed(point.orbit, point.day)
            if day.day <= first and (past_trend or not with_trends):
                satisfied.add(name)
        wanted -= Counter(satisfied)
        if not wanted and "fit" in satisfied and len(fits) <= SPARE_FITS:
            fits.append(day.day)
    return walked
