"""`mfactor dataset` on the whole simulated mission of SCIAMACHY, once its results are computed. It needs 20 GB of disk.

With a number of days, it writes only the last so many, from a record that is sparse before them.
"""

import common  # isort: split

import json
import resource
import sys
from datetime import timedelta

from mfactor.simulation.spectrometer import FIRST_DAY, LAST_DAY

# Before the days that are written: so many are measured as usual, and of the earlier ones every so many.
LEAD_DAYS, SPARSE_DAYS = 120, 30


def cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main(days: int) -> None:
    first = max(LAST_DAY - timedelta(days=days - 1), FIRST_DAY)
    with common.simulated_home(common.reference_data("flight/instrument_events.csv")) as (workspace, simulator):
        home, profile, dense = workspace.home.root, workspace.profile, max(first - timedelta(LEAD_DAYS), FIRST_DAY)
        for number in range(0, (dense - profile.reference_day).days, SPARSE_DAYS):
            day = profile.reference_day + timedelta(days=number)
            common.fill(workspace, (simulator.measure(state, day) for state in profile.states))
        common.fill(workspace, simulator.measurements(dense, LAST_DAY))
        common.command("reprocess", "--home", home)
        before = cpu_s()
        took, peak = common.command(
            "dataset", "--out", home / "set", "--version", "1", "--start", first, "--home", home
        )
        used, made = cpu_s() - before, json.loads((home / "set/dataset.json").read_bytes())
        size, count = sum(path.stat().st_size for path in home.glob("set/nc/*")), len(made["days"])
    print(f"{count} days, {len(made['left_out'])} left out, {size / 1e9:.1f} GB: {took:.0f} s, peak {peak:.0f} MB")
    print(f"{used:.0f} s of CPU, {1e3 * used / count:.0f} ms a day")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else (LAST_DAY - FIRST_DAY).days + 1)
