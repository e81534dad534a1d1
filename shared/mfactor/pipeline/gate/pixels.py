"""Findings about single pixels: those that are filled in, clipped or erratic."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

import numpy as np

from mfactor.arrays import Mask
from mfactor.pipeline.gate.checklist import check
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.pipeline.gate.limits import worst
from mfactor.pipeline.gate.stated import stated_harm
from mfactor.science.delivery.causes import RELEASE, Cause, Remedy, Topic
from mfactor.science.delivery.clipping import clipped_loss
from mfactor.science.delivery.correction_check import (
    END_TO_END,
    NEAR_LIMIT,
    erratic_pixels,
    log_changes,
    pixel_names,
    pixel_ranges,
)
from mfactor.science.delivery.verdict import HARMLESS, UNBOUNDED, Finding, Harm
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.instrument.profile import NO_LIMITS, PathName
from mfactor.science.observe.observation import Observation
from mfactor.science.spectra.preprocess import bridge
from mfactor.science.spectra.simple import at_limit


@check("missing_pixels")
def check_missing_pixels(evidence: Evidence) -> Iterator[Finding]:
    profile = evidence.profile
    lacking: dict[tuple[int, str], list[Observation]] = {}
    for observation in (observation for day in evidence.recent_days for observation in day.observations):
        if (missing := _missing(observation, profile)).any():
            lacking.setdefault((observation.state, pixel_names(missing, profile)), []).append(observation)
    for (state, where), (first, *more) in lacking.items():
        who = f"{first.name} has"
        if more:
            who = f"{first.name} and {len(more)} more of state {state}, or their reference, have"
        missing = _missing(first, profile)
        remedies = Remedy("send_values"), RELEASE if profile.bands[missing].all() else Remedy("list_bad_pixels")
        cause = Cause("measurement", first.time.date(), first.name, "missing_pixels", remedies, state=state)
        bands_nm = tuple(float(f"{nm:g}") for nm in profile.nominal_wavelength_nm[missing & profile.bands])
        topic = Topic("missing_pixels", pixel_ranges(missing & ~profile.bands), state, bands_nm)
        what = f"{who} no values in {where}, which are filled in"
        yield Finding("pixels", what, _harm_of_filling(evidence, [first, *more]), cause, lasting=topic)


def _harm_of_filling(evidence: Evidence, group: Sequence[Observation]) -> Harm:
    """A neighbour in time lends its shape. Without one they get a straight line, which is tried on another path."""
    profile, last = evidence.profile, group[-1]
    missing, paths = _missing(last, profile), evidence.served_by(last.path)
    days = [
        values for values in evidence.outlook.days if values.day in {observation.time.date() for observation in group}
    ]
    harms = [stated_harm(evidence, days, paths, "random", missing)]
    bands = np.flatnonzero(missing & profile.bands).tolist() if paths else []
    harms += [_harm_of_holding(evidence, last.path, band) for band in bands]
    if len(group) > 1 and (missing := missing & ~profile.bands).any() and not missing.all():
        for other in (evidence.series(path)[-1] for path in profile.residual_paths if path != last.path):
            logs = np.log(np.asarray(other.simple_mfactor, dtype=float))
            error = np.where(missing, logs - bridge(logs, ~missing & ~profile.blind), np.nan)
            harms += [evidence.limits.harm(path, error) for path in paths]
    return worst(harms)


def _harm_of_holding(evidence: Evidence, measured: PathName, band: int) -> Harm:
    """A band that is held at its last value may have moved on at the pace that it had. Without a pace, at any."""
    series, profile = evidence.series(measured), evidence.profile
    known = [observation for observation in series if not _missing(observation, profile)[band]]
    if series[-1] in known:
        return HARMLESS
    if len(known) <= 1:
        return UNBOUNDED
    change = np.ptp(np.log([np.asarray(observation.simple_mfactor)[band] for observation in known]))
    held: timedelta = evidence.days[-1].day - known[-1].time.date()
    error = np.where(np.arange(profile.pixels) == band, change * (held / (known[-1].time - known[0].time)), np.nan)
    return worst(evidence.limits.harm(path, error) for path in evidence.served_by(measured))


@check("clipping")
def check_clipping(evidence: Evidence) -> Iterator[Finding]:
    """Every checked pixel whose m-factor stands at a limit. Only the note's method has limits that a loss can reach."""
    profile, (lowest, highest) = evidence.profile, evidence.profile.mfactor_limits
    for path, name in profile.delivered.items():
        lit = evidence.processor.lit[path]
        by_day = {day: at_limit(day.mfactors[path], profile) & lit & profile.checked for day in evidence.days}
        if not (clipped := np.any(list(by_day.values()), axis=0)).any():
            continue
        what = (
            f"{name} is clipped to {lowest:g}-{highest:g} (mfactor_limits), and is not the full correction, in "
            f"{clipped.sum():,} of the checked pixels: {pixel_names(clipped, profile, most=profile.pixels)}"
        )
        if profile.mfactor_limits == NO_LIMITS:
            yield Finding("clipped", what, UNBOUNDED, lasting=Topic("clipped", name))
            continue
        day = max(by_day, key=lambda day: by_day[day].sum())
        harm = evidence.limits.harm(
            path, np.where(clipped, clipped_loss(day.mfactors[path], lit, profile), np.nan), day.day
        )
        cause = Cause("configuration", day.day, "mfactor_limits", "mfactor_limits", (Remedy("widen_limits"),))
        yield Finding("clipped", what, harm, cause, lasting=Topic("clipped", name))


@check("unjudged_pixels")
def check_unjudged_pixels(evidence: Evidence) -> Iterator[Finding]:
    """Those that no limit judges: pixels that have just run into a limit of the m-factor, and erratic ones."""
    profile, before, lit = evidence.profile, evidence.before, evidence.processor.lit
    moved = {path: np.zeros(profile.pixels) for path in profile.delivered}
    for day in evidence.days:
        for (path, where), change in log_changes(day.corrections, before.corrections, lit, profile):
            if where == END_TO_END:
                moved[path] = np.fmax(moved[path], np.abs(change))
    for path, name in profile.delivered.items():
        pinned = np.any([at_limit(day.mfactors[path], profile) for day in evidence.days], axis=0)
        pinned &= ~at_limit(before.mfactors[path], profile, NEAR_LIMIT) & lit[path]
        beyond = moved[path] > evidence.limits.by_path[path]
        if (pinned := pinned & (beyond | ~profile.checked)).any():
            what = f"{name} is newly at a limit, and no longer the full correction, in {pixel_names(pinned, profile)}"
            # Steady loss brings ever more pixels to the limit. Only a leap to it is news.
            harm = evidence.limits.harm(path, np.where(pinned, moved[path], np.nan))
            yield Finding("clipped", what, harm, standing=not (pinned & beyond).any())
        if (erratic := beyond & erratic_pixels(profile)).any():
            what = f"{name} moves by more than its limit in infrared pixels {pixel_ranges(erratic)}"
            yield Finding("pixels", what, evidence.limits.harm(path, np.where(erratic, moved[path], np.nan)))


def _missing(observation: Observation, grid: PixelGrid) -> Mask:
    missing = np.zeros(grid.pixels, dtype=bool)
    if observation.missing is not None:
        missing[observation.missing] = True
    return missing
