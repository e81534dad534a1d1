"""Write a simulated case, with progress."""

from datetime import date
from pathlib import Path

from mfactor.errors import InputError
from mfactor.simulation.case import write_key_data, write_measurements, write_truth
from mfactor.simulation.sciamachy import Simulator
from mfactor.simulation.truth import Truth
from mfactor_cli.output import progress


def require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder; simulated files must not mix with others")


def simulate_case(
    folder: Path, first: date, last: date, seed: int, noise: float = Simulator.noise, events: Path | None = None
) -> int:
    """Returns the number of measurements."""
    if last < first:
        raise InputError(f"--end {last} lies before --start {first}")
    simulator = Simulator(Truth(write_key_data(folder, seed, events)), seed, noise)
    count = 0
    with progress("simulate: days", (last - first).days + 1) as advance:
        for day in write_measurements(folder, simulator, first, last):
            count += 1
            advance(min(max((day - first).days, 0), (last - first).days))
    write_truth(folder, simulator, first, last)
    return count
