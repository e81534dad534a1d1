"""Replay every weekly delivery of the simulated mission with only the data known by its day.

An argument is the seed of another instrument.
"""

import common  # isort: split

import shutil
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from functools import partial

import numpy as np

from mfactor.archive.files import write_atomically
from mfactor.archive.report import REPORT
from mfactor.arrays import Floats
from mfactor.config.settings import Settings
from mfactor.conversion import to_json
from mfactor.pipeline.gate.draft import Draft, draft
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.calendar import WEEK
from mfactor.science.instrument.profile import Profile
from mfactor.science.spectra.simple import clip_mfactor
from mfactor.simulation.spectrometer import FIRST_DAY, LAST_DAY, Simulator

# The simulated ice needs this long after a decontamination to slow down to within the limits.
ICE_DAYS = 56


def channel_errors(values: Floats, truth: Floats, profile: Profile) -> list[float]:
    error = np.abs(values / truth - 1)
    return [float(np.median(error[first : last + 1])) for first, last in (c.check_pixels for c in profile.channels)]


def is_near_decontamination(day: date, profile: Profile) -> bool:
    since, until = (
        profile.orbit.number_at(datetime.combine(day + timedelta(days=n), time(), UTC)) for n in (-ICE_DAYS, 8)
    )
    return any(first <= until and since <= last for first, last in profile.decontaminations)


def main() -> None:
    events, seed = common.reference_data("flight/instrument_events.csv"), int([*sys.argv, 1][1])
    with common.simulated_home(events, seed) as (workspace, simulator):
        common.fill(workspace, simulator.measurements(FIRST_DAY, LAST_DAY))
        common.command("reprocess", "--home", workspace.home.root)
        with ProcessPoolExecutor(2) as pool:
            for lines in pool.map(replay, [workspace.settings] * 2, [replace(simulator)] * 2, (True, False)):
                print(*lines, sep="\n")


def publish(workspace: Workspace, made: Draft) -> tuple[str, ...]:
    """As if the operator released every held delivery. Only what the next one reads is kept."""
    for name in workspace.deliveries.published():
        shutil.rmtree(workspace.home.deliveries / name)
    files = {name: data for name, data in made.files.items() if name.endswith(made.report.own_day.file)}
    for name, data in (files | {REPORT: to_json(made.report).encode()}).items():
        write_atomically(workspace.home.deliveries / made.report.name / name, data, guarantee="none")
    return made.report.hold_reasons


def replay(settings: Settings, simulator: Simulator, with_index: bool) -> list[str]:
    """Without the solar index, the truth includes the Sun's changes, as the m-factors then do."""
    tables = settings.keydata if with_index else settings.keydata.model_copy(update={"solar_activity": None})
    workspace = Workspace(settings.model_copy(update={"keydata": tables}))
    profile, history = workspace.profile, workspace.history(compute=False)
    sun = partial(simulator.truth.effects.activity.factor, wavelength_nm=profile.nominal_wavelength_nm)
    errors: dict[bool, list[object]] = {True: [], False: []}
    held: dict[bool, list[str]] = {True: [], False: []}
    findings, measurements = [], 0
    for day in map(date.fromordinal, range((profile.reference_day + WEEK).toordinal(), LAST_DAY.toordinal(), 7)):
        plan, near = history.plan(day, day), is_near_decontamination(day, profile)
        outlook = plan.compute()
        if not with_index and (reasons := publish(workspace, draft(workspace, plan, outlook))):
            held[near].append(f"\n  {day}: {reasons[0]}")
        days = [{path: found.end_to_end for path, found in values.paths.items()} for values in outlook.days]
        if not near:
            findings += [found for found in plan.support.screened.findings if found.day > day - WEEK]
            measurements += sum(len(found.observations) for found in plan.support.days if found.day > day - WEEK)
        of_week = []
        removed = plan.support.sun.response
        measured = [removed.removed(d, plan.support.model) if removed else d for d in plan.support.screened.days[-20:]]
        for path in profile.delivered:
            truth = simulator.end_to_end(path, day + WEEK)
            truth = clip_mfactor(truth * (1 if with_index else sun(profile.reference_day) / sun(day + WEEK)), profile)
            # No prediction can know the jitter of the reference, which is in every m-factor.
            last = [seen for found in measured if (seen := found.observation(path))][-1]
            truth *= simulator.jitter(profile.state(last.state), profile.reference_day)
            of_week.append([channel_errors(values, truth, profile) for values in (days[-1][path], last.simple_mfactor)])
        errors[near].append(of_week)

    lines = [f"{'with' if with_index else 'without'} solar_activity"]
    for title, weeks in (("away from decontaminations", errors[False]), ("all", errors[False] + errors[True])):
        predicted, holding = 100 * np.mean(weeks, axis=(0, 1))
        rows = {"predicted": predicted, "last value": holding, "ratio": predicted / holding}
        rows |= {
            path: ours / theirs for path, (ours, theirs) in zip(profile.delivered, np.mean(weeks, axis=0), strict=True)
        }
        rows |= dict(zip(("worst week", "its baseline"), 100 * np.max(weeks, axis=(0, 1)), strict=True))
        lines.append(f"{len(weeks)} weeks, {title}: error at 7 days in %, channels 1-8")
        lines += [f"  {name:<13}" + " ".join(f"{value:7.3f}" for value in row) for name, row in rows.items()]
    return (
        lines
        if with_index
        else [
            *lines,
            f"held near decontaminations: {len(held[True])} of {len(errors[True])}",
            f"held away from them: {len(held[False])} of {len(errors[False])} {' '.join(held[False])}",
            f"sound measurements that screening named, of {measurements}: {dict(Counter(f.kind for f in findings))}",
            *(f"  {found.measurement}: {found.what}" for found in findings[:: len(findings) // 8 + 1]),
        ]
    )


if __name__ == "__main__":
    main()
