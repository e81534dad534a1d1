"""What the benchmarks share. Import this first: it limits BLAS to one thread before NumPy is loaded."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from mfactor.config.loading import load_settings
from mfactor.formats.source import Source
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.logs import configure_logs
from mfactor.science.instrument.measurement import Measurement
from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import Simulator

MFACTOR = str(Path(sys.executable).with_name("mfactor"))
REFERENCE_DATA = Path(os.environ.get("REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data")).absolute()

configure_logs("benchmark", "critical")


def reference_data(relative: str) -> Path:
    if not (path := REFERENCE_DATA / relative).exists():
        sys.exit(f"this benchmark needs {relative} in the folder REFERENCE_DATA; see docs/validation.md")
    return path


@contextmanager
def simulated_home(events: Path | None = None, seed: int = 1) -> Iterator[tuple[Workspace, Simulator]]:
    """An empty data directory with invented key data, and the rough simulator that goes with them."""
    with tempfile.TemporaryDirectory() as folder:
        simulator = Simulator(rough_truth(Path(folder), seed, events), seed)
        workspace = Workspace(load_settings(Path(folder)))
        workspace.prepare()
        yield workspace, simulator


def fill(workspace: Workspace, measurements: Iterable[Measurement]) -> None:
    for measurement in measurements:
        workspace.archive.add(measurement, Source(measurement.source, b""))


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peak_mb(process: psutil.Process) -> float:
    """The high-water mark of resident memory, which Linux keeps for each process."""
    with suppress(OSError, IndexError):
        return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
    return 0.0


def command(*arguments: object, may_hold: bool = False) -> tuple[float, float]:
    """Run `mfactor`. Returns the seconds, and the peak memory of its largest process in MB."""
    start, peak = time.perf_counter(), 0.0
    with (
        tempfile.TemporaryFile("w+") as said,
        psutil.Popen([MFACTOR, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=said) as process,
    ):
        looked = start
        while process.poll() is None:
            time.sleep(0.01)
            if time.perf_counter() - looked > 0.5:
                looked = time.perf_counter()
                with suppress(psutil.Error):
                    peak = max(peak, *map(peak_mb, [process, *process.children(recursive=True)]))
        if process.returncode and not (may_hold and process.returncode == 3):
            said.seek(0)
            sys.exit(f"{said.read()[-2000:]}mfactor {arguments[0]} ended with status {process.returncode}")
    return time.perf_counter() - start, peak


@contextmanager
def services(workspace: Workspace) -> Iterator[list[psutil.Popen]]:
    """The ingest and fit services with their default settings, once the workers consume."""
    workspace.home.mark_replay()
    commands = ([MFACTOR, "serve", name, "--home", str(workspace.home.root)] for name in ("fit", "ingest"))
    processes = [psutil.Popen(arguments, stderr=subprocess.DEVNULL) for arguments in commands]
    try:
        wait_for(lambda: len(list(workspace.home.heartbeats.iterdir())) == 2 + workspace.settings.workers, 0.1)
        yield processes
    finally:
        for process in processes:
            process.terminate()
        psutil.wait_procs(processes)


def wait_for(condition: Callable[[], object], every_s: float) -> None:
    deadline = time.monotonic() + 1800
    while not condition():
        if time.monotonic() > deadline:
            sys.exit("gave up waiting")
        time.sleep(every_s)
