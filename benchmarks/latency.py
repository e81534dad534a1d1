"""From the arrival of a day's last file to its stored fit, beside the bare computation."""

import common  # isort: split

import os
import statistics
import time
from datetime import date, timedelta
from pathlib import Path

from mfactor.formats.source import read_source
from mfactor.formats.spectrum import read_spectrum, spectrum_text
from mfactor.pipeline.workspace import Workspace
from mfactor.science.daily import analyse_day
from mfactor.science.instrument.measurement import Measurement


def bare_seconds(workspace: Workspace, others: list[Measurement], path: Path) -> float:
    """Read the file, pre-process the day's four spectra, and fit: no check, no storage, no message."""
    model, day = workspace.scanner.model(), others[0].time.date()
    return common.seconds(
        lambda: analyse_day(
            day, [*others, read_spectrum(read_source(path), workspace.profile)], model, workspace.settings.fit
        )
    )


def arrival_seconds(workspace: Workspace, day: date, path: Path) -> float:
    results, start = workspace.home.results / f"scanner/{day:%Y/%m}", time.perf_counter()
    before = len(list(results.iterdir()))
    path.rename(workspace.home.inbox / path.name)
    time.sleep(workspace.settings.ingest.settle_seconds)
    common.wait_for(lambda: len(list(results.iterdir())) > before, 0.001)
    return time.perf_counter() - start


def main() -> None:
    # Like the bare computation, this fits the days and not the record.
    os.environ["MFACTOR_RECORD_FIT__DERIVE_MISSING"] = os.environ["MFACTOR_RECORD_FIT__OFFER"] = "false"
    with common.simulated_home() as (workspace, simulator):
        profile, days = workspace.profile, [date(2012, 2, 1) + timedelta(days=n) for n in range(30)]
        common.fill(workspace, simulator.measurements(profile.reference_day, profile.reference_day))
        others = {day: [simulator.measure(profile.state(state), day) for state in (49, 62, 53)] for day in days}
        common.fill(workspace, (measurement for found in others.values() for measurement in found))
        bare, whole, path = [], [], workspace.home.root / "last.csv"
        with common.services(workspace):
            common.wait_for(lambda: not any(workspace.pending_jobs()), 0.2)
            for day in days:
                path.write_text(spectrum_text(simulator.measure(profile.state(61), day)))
                bare.append(bare_seconds(workspace, others[day], path))
                whole.append(arrival_seconds(workspace, day, path))
                time.sleep(0.2)
        assert all(result.good_fit for result in workspace.scanner.series(days[0]))
        settle = workspace.settings.ingest.settle_seconds
        computation, beyond = statistics.median(bare), statistics.median(whole) - settle
        print(f"bare computation {computation * 1e3:.1f} ms; arrival to stored fit: {settle:g} s of settling ", end="")
        print(f"+ {beyond * 1e3:.1f} ms ({beyond / computation:.1f} times), worst {(max(whole) - settle) * 1e3:.0f} ms")


if __name__ == "__main__":
    main()
