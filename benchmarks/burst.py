"""10,000 files at once: is any lost, and does memory grow?"""

import common  # isort: split

import gzip
import time
from datetime import date
from itertools import islice

import psutil

from mfactor.archive.inbox import waiting_files
from mfactor.formats.spectrum import spectrum_text
from mfactor.pipeline.workspace import Workspace
from mfactor.simulation.spectrometer import FIRST_DAY

FILES = 10_000


def resident_mb(services: list[psutil.Popen]) -> str:
    fit, ingest = services
    workers = [child for child in fit.children() if "mfactor_fit.worker" in child.cmdline()]
    sizes = {"ingest": ingest, "fit": fit, **{f"worker {n}": worker for n, worker in enumerate(workers, 1)}}
    return ", ".join(f"{name} {process.memory_info().rss / 2**20:.0f} MB" for name, process in sizes.items())


def is_computed(workspace: Workspace) -> bool:
    """Under the instrument model that the services have derived by now."""
    workspace.follow()
    return not any(workspace.pending_jobs())


def main() -> None:
    with common.simulated_home() as (workspace, simulator):
        burst, expected = workspace.home.root / "burst", set()
        burst.mkdir()
        for measurement in islice(simulator.measurements(FIRST_DAY, date(2014, 1, 1)), FILES):
            (burst / f"{measurement.source}.gz").write_bytes(gzip.compress(spectrum_text(measurement).encode(), 1))
            expected.add((measurement.kind, measurement.time))
        with common.services(workspace) as services:
            start = time.perf_counter()
            burst.rename(workspace.home.inbox / "burst")
            for left in (8000, 6000, 4000, 2000, 0):
                common.wait_for(lambda left=left: len(list(waiting_files(workspace.home))) <= left, 2)
                print(f"after {FILES - left} files: {resident_mb(services)}", flush=True)
            common.wait_for(lambda: is_computed(workspace), 2)
            took = time.perf_counter() - start
        archive = workspace.archive
        found = {(e.kind, e.time) for day in archive.days("spectrometer") for e in archive.entries("spectrometer", day)}
        refused = workspace.quarantine.entries()
        print(f"{len(expected)} files in {took:.0f} s: {len(found & expected)} archived and computed, ", end="")
        print(f"{len(refused)} quarantined, {len(expected - found) - len(refused)} lost")
        for entry in refused:
            print(entry.reason)


if __name__ == "__main__":
    main()
