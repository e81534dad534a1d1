"""Replay every weekly delivery of the simulated mission with only the data known by its day."""

import common  # isort: split

from datetime import UTC, date, datetime, time, timedelta

import numpy as np

from mfactor.arrays import Floats
from mfactor.pipeline.monitors.history import WEEK
from mfactor.science.delivery.check import content_check, ratios
from mfactor.science.instrument.profile import DELIVERED_PATHS, Profile
from mfactor.simulation.sciamachy import FIRST_DAY, LAST_DAY
from mfactor_deliver.concerns import gap_reasons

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
    with common.simulated_home(common.reference_data("flight/instrument_events.csv")) as (workspace, simulator):
        common.fill(workspace, simulator.measurements(FIRST_DAY, LAST_DAY))
        common.command("reprocess", "--home", workspace.home.root)
        profile, history, previous = workspace.profile, workspace.history(compute=False), None
        errors: dict[bool, list[object]] = {True: [], False: []}
        held: dict[bool, list[date]] = {True: [], False: []}
        for day in map(date.fromordinal, range((profile.reference_day + WEEK).toordinal(), LAST_DAY.toordinal(), 7)):
            plan, near = history.plan(day, day), is_near_decontamination(day, profile)
            outlook = plan.compute()
            before, *days = (
                {p: v.end_to_end for p, v in d.paths.items()} for d in (outlook.week_before, *outlook.days)
            )
            passed = all(channel.passed for channel in content_check(ratios(days, previous or before), profile))
            if not passed or any(gap_reasons(outlook, workspace.settings.delivery)):
                held[near].append(day)
            previous, of_week = days[6], []  # As if the operator released every held delivery.
            for path in DELIVERED_PATHS:
                truth = simulator.end_to_end(path, day + WEEK)
                last = [seen for found in plan.support.days if (seen := found.observation(path))][-1].simple_mfactor
                of_week.append([channel_errors(values, truth, profile) for values in (days[-1][path], last)])
            errors[near].append(of_week)

    for title, weeks in (("away from decontaminations", errors[False]), ("all", errors[False] + errors[True])):
        predicted, holding = 100 * np.mean(weeks, axis=(0, 1))
        print(f"{len(weeks)} weeks, {title}: error at 7 days in %, channels 1-8")
        for name, row in (("predicted", predicted), ("last value", holding), ("ratio", predicted / holding)):
            print(f"  {name:<12}" + " ".join(f"{value:7.3f}" for value in row))
        for path, (ours, theirs) in zip(DELIVERED_PATHS, np.mean(weeks, axis=0), strict=True):
            print(f"  {path:<12}" + " ".join(f"{value:7.3f}" for value in ours / theirs))
    print(f"held near decontaminations: {len(held[True])} of {len(errors[True])}")
    print(f"held away from them: {len(held[False])} of {len(errors[False])}", *held[False])


if __name__ == "__main__":
    main()
