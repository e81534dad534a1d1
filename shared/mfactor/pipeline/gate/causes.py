"""From the reasons of a hold to its likely cause, and the command that mends it."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

from mfactor.archive.report import Baseline, Cause, NewBasis
from mfactor.pipeline.gate.holds import Hold
from mfactor.pipeline.gate.processor import Applied
from mfactor.pipeline.monitors.history import Plan
from mfactor.science.degradation.timeline import DayValues
from mfactor.science.delivery.correction_check import Move
from mfactor.science.delivery.offset import constant_offset
from mfactor.science.instrument.profile import Profile

# Ice needs about this long after a decontamination to slow down.
ICE_DAYS = 56


def likely_causes(
    holds: Sequence[Hold],
    moves: Sequence[Move],
    plan: Plan,
    since: date,
    basis: NewBasis | None,
    earlier_config: Path | None,
    name: str,
) -> tuple[Cause, ...]:
    """`basis` is given if it moves the correction enough to be to blame. `since` is the day that was compared with."""
    redeliver, release = f"mfactor redeliver {plan.day} --reason TEXT", f"mfactor release {name} --reason TEXT"
    causes: dict[str, Cause] = {}
    profile = plan.support.model.instrument.profile
    moves = [replace(move, path=profile.residual_path(move.path)) for move in moves]
    for hold in (replace(hold, path=hold.path and profile.residual_path(hold.path)) for hold in holds):
        if hold.is_gap:
            found = [_of_gap(hold, plan, redeliver)]
        elif hold.reference:
            why = f"the reference measurement {hold.reference}, by which every day is divided"
            day = profile.reference_day
            found = [Cause("measurement", day, hold.reference, why, f"send its corrected file, then {redeliver}")]
        elif basis:
            back = (
                f"{redeliver} --config {shlex.quote(str(earlier_config))}"
                if earlier_config
                else f"undo it, then {redeliver}"
            )
            if any(name.startswith("state") for name in basis.names):
                back = f"exclude the new reference, then {redeliver}"
            why = f"the change of {', '.join(basis.names)} since {basis.against}"
            found = [
                Cause("configuration", plan.day, ", ".join(basis.names), why, f"{back}; if it is meant, {release}")
            ]
        elif hold.table:
            fitted = (
                "correct the table, or derive it with mfactor keydata fit"
                if hold.table == "contaminant"
                else "correct the table"
            )
            advice = (
                "correct the files, or if they are right name the usual angles in that table"
                if hold.table == "angles"
                else fitted
            )
            found = [
                Cause(
                    "configuration",
                    hold.day or plan.day,
                    hold.table,
                    f"the '{hold.table}' table",
                    f"{advice}, then {redeliver}",
                )
            ]
        else:
            found = list(_of_change(hold, moves, plan, since, redeliver, release))
        causes |= {cause.subject: cause for cause in found if cause.subject not in causes}
    return tuple(causes.values())


def of_offset(baseline: Baseline, theirs: Applied, ours: DayValues, profile: Profile, name: str) -> Cause | None:
    """Another system's file, beside our own values of its day."""
    if baseline.kind != "adopted" or abs(baseline.day - ours.day) > timedelta(days=1):
        return None
    offset = constant_offset({path: values.end_to_end for path, values in ours.paths.items()}, theirs.mfactors, profile)
    command = (
        f"set timeline.scaling_day to theirs and redeliver; if the step is meant, mfactor release {name} --reason TEXT"
    )
    return (
        Cause("configuration", baseline.day, "timeline.scaling_day", f"{baseline.file} {offset}", command)
        if offset
        else None
    )


def _of_gap(hold: Hold, plan: Plan, redeliver: str) -> Cause:
    support, profile = plan.support, plan.support.model.instrument.profile
    if hold.path:
        states = " or ".join(str(state.id) for state in profile.states_of(hold.path))
        return Cause(
            "gap", plan.day, hold.path, f"no recent measurement of state {states}", f"supply one, then {redeliver}"
        )
    if (tried := [day for day in support.days if day.fit and day.day > profile.reference_day]) and not tried[
        -1
    ].good_fit:
        why = f"the newest complete day, {tried[-1].day}, has no usable fit: {tried[-1].fit and tried[-1].fit.failure}"
        return Cause("gap", tried[-1].day, "fit", why, f"mend the measurements or the key data, then {redeliver}")
    return Cause(
        "gap", plan.day, "fit", "no recent day has a measurement of every light path", f"supply one, then {redeliver}"
    )


def _of_change(
    hold: Hold, moves: Sequence[Move], plan: Plan, since: date, redeliver: str, release: str
) -> Iterator[Cause]:
    screened, instrument = plan.support.screened, plan.support.model.instrument
    for first, last, event in instrument.decontaminations:
        if first <= plan.day and since - timedelta(days=ICE_DAYS) <= last:
            why = f"the {event}, and the ice that returns"
            yield Cause("instrument", plan.day, "decontamination", why, f"if that is so, {release}")
    jumps = [f for f in screened.findings if f.kind == "jump" and f.day >= since and hold.path in (None, f.path)]
    if jumps:
        day, path, name, what = jumps[0].day, jumps[0].path, jumps[0].measurement, f": {jumps[0].what}"
    elif hold.path or hold.day:
        worst = max((m for m in moves if hold.path in (None, m.path)), key=lambda m: m.share_of_limit, default=None)
        until, path = hold.day or (worst.day if worst else plan.day), hold.path or ""
        fits = [found for found in screened.days if found.day <= until and found.good_fit]
        path = (
            path or (fits[-1].good_fit.suspect if fits and fits[-1].good_fit else None) or (worst.path if worst else "")
        )
        days = [found for found in (screened.days if hold.path else fits) if found.day <= until]
        if not (series := [seen for found in days if (seen := found.observation(path))]):
            return
        day, name, what = series[-1].time.date(), series[-1].name, ", on which that day rests"
    else:
        return
    later = sum(found.day > day and found.observation(path) is not None for found in screened.days)
    mend = f"mfactor exclude {name} --reason TEXT" + f", and so on for the {later} after it" * bool(later and jumps)
    command = f"{mend}, then {redeliver}; if the instrument has really changed, {release}"
    yield Cause("measurement", day, name, f"{name} of {day}{what}", command)
