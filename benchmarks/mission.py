"""The whole simulated mission: one worker beside two, export and plot."""

import common  # isort: split

import statistics

from mfactor.simulation.spectrometer import FIRST_DAY, LAST_DAY


def main() -> None:
    events = common.reference_data("flight/instrument_events.csv")
    with common.simulated_home(events) as (workspace, simulator):
        home = workspace.home.root
        common.fill(workspace, simulator.measurements(FIRST_DAY, LAST_DAY))
        jobs = list(workspace.scanner.jobs())
        print(f"{sum(len(job.inputs) for job in jobs)} measurements on {len(jobs)} days")
        runs: dict[int, list[tuple[float, float]]] = {1: [], 2: []}
        for workers in (1, 2) * 2:
            runs[workers].append(common.command("reprocess", "--force", "--workers", workers, "--home", home))
        one, two = (statistics.mean(took for took, _ in runs[workers]) for workers in runs)
        peak = max(mb for found in runs.values() for _, mb in found)
        print(f"reprocess --force: one worker {one:.1f} s, two {two:.1f} s, {one / two:.2f} times; peak {peak:.0f} MB")
        for name, out in [("export", "record.nc"), ("plot", "plots")] * 3:
            took, peak = common.command(name, "--out", home / out, "--home", home)
            print(f"{name}: {took:.1f} s, peak {peak:.0f} MB")


if __name__ == "__main__":
    main()
