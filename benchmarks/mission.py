"""One year in the archive beside ten: a measurement, a delivery and `status`; and the ten years' export and plots."""

import common  # isort: split

import statistics
from contextlib import ExitStack
from datetime import date, timedelta
from functools import partial

from mfactor.archive.audit import Operator
from mfactor.formats.source import Source
from mfactor.formats.spectrum import spectrum_text
from mfactor.pipeline.status import read_status
from mfactor.pipeline.workspace import Workspace
from mfactor.simulation.spectrometer import Simulator
from mfactor_deliver.actions import redeliver

MONDAY = date(2012, 3, 19)
SIZES = 350, 3500


def take_in(workspace: Workspace, source: Source) -> None:
    """What ingest and a worker do for one file."""
    (measurement,) = workspace.read(source).measurements
    workspace.archive.add(measurement, source)
    job = workspace.scanner.job(measurement.time.date())
    assert job
    workspace.scanner.run(job)


def costs(workspace: Workspace, simulator: Simulator, repeat: int) -> dict[str, float]:
    measurement = simulator.measure(workspace.profile.state(62), MONDAY + timedelta(days=1 + repeat))
    source = Source("new", spectrum_text(measurement).encode())
    work = {
        "one measurement": partial(take_in, workspace, source),
        "one delivery": partial(redeliver, workspace, MONDAY, Operator("benchmark", "timing")),
        "status, without start-up": partial(read_status, workspace, None),
    }
    return {name: common.seconds(task) for name, task in work.items()}


def main() -> None:
    with ExitStack() as stack:
        homes = [stack.enter_context(common.simulated_home()) for _ in SIZES]
        for (workspace, simulator), days in zip(homes, SIZES, strict=True):
            common.fill(workspace, simulator.measurements(MONDAY - timedelta(days=days - 1), MONDAY))
            took, peak = common.command("reprocess", "--home", workspace.home.root)
            print(f"reprocess of {days} days, with the record fit: {took:.0f} s, peak {peak:.0f} MB", flush=True)
            workspace.follow()
            assert workspace.instrument.keydata.instrument_model
        rounds = [[costs(*home, repeat) for home in homes] for repeat in range(7)]
        for name in rounds[0][0]:
            small, large = (statistics.median(found[size][name] for found in rounds) for size in range(2))
            print(f"{name}, with {SIZES} days: {small * 1e3:.0f} and {large * 1e3:.0f} ms, {large / small:.2f} times")
        home = homes[-1][0].home.root
        for name, out in ("export", "record.nc"), ("plot", "plots"):
            took, peak = common.command(name, "--out", home / out, "--home", home)
            print(f"{name}: {took:.0f} s, peak {peak:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
