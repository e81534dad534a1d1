"""Write a simulated case, with progress."""

import gzip
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path

from mfactor.archive.files import write_atomically
from mfactor.config.profiles import GOME, SCIAMACHY, load_profile
from mfactor.errors import InputError
from mfactor.formats.gome import gome_text
from mfactor.formats.table import table_text
from mfactor.reporting import Reporter, tracked
from mfactor.science.gome.orbit import GomeProfile
from mfactor.science.instrument.profile import Profile
from mfactor.simulation.case import (
    MEASUREMENTS,
    rough_truth,
    usual_span,
    write_key_data,
    write_measurements,
    write_truth,
)
from mfactor.simulation.changes import Changes
from mfactor.simulation.earth import EarthSimulator
from mfactor.simulation.gome import GomeSimulator, monthly_calendar
from mfactor.simulation.spectrometer import FIRST_DAY, Simulator
from mfactor.simulation.truth import Truth


def require_empty(folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder; simulated files must not mix with others", code="not_empty")


def simulate_case(
    folder: Path,
    reporter: Reporter,
    start: date | None,
    end: date | None,
    seed: int,
    noise: float = Simulator.noise,
    events: Path | None = None,
    as_level1c: bool = False,
    bench_loss: float = Truth.bench_loss,
    ideal: bool = False,
    profile: Path = SCIAMACHY,
    flaws: bool = False,
    unknown_flaw: str | None = None,
    changes: bool = False,
) -> tuple[Simulator, int]:
    """Returns the number of measurements too."""
    described = load_profile(profile, Profile)
    usual = (start, end) if start and end else usual_span(described, datetime.now(UTC).date())
    first, last = start or usual[0], end or usual[1]
    earliest = FIRST_DAY if described.delivery.envisat else described.launch.date()
    if as_level1c and not described.delivery.envisat:
        raise InputError(f"{described.name} has no level 1c products")
    if last < first:
        raise InputError(f"--end {last} lies before --start {first}")
    if first < earliest:
        raise InputError(f"--start {first} lies before {earliest}, the first day of monitoring", code="outside_mission")
    if changes and last <= described.reference_day:
        raise InputError(f"--changes come after the reference day, {described.reference_day}; give a later --end")
    truth = (
        Truth(write_key_data(folder, seed, events, profile_file=profile), bench_loss)
        if ideal
        else rough_truth(folder, seed, events, bench_loss, profile)
    )
    if changes:
        truth = replace(truth, changes=(drawn := Changes.draw(truth.instrument.profile, seed, last)))
        write_atomically(folder / "changes.csv", table_text(drawn.columns(), "Simulated.").encode(), guarantee="none")
    simulator = Simulator(truth.flawed(seed, flaws, unknown_flaw), seed, noise)
    count = 0
    with reporter.progress("simulate: days", (last - first).days + 1) as advance:
        for day in write_measurements(folder, simulator, first, last, as_level1c):
            count += 1
            advance(min(max((day - first).days, 0), (last - first).days))
    for target, layout in ((t, table) for t in described.targets for table in described.series if table.state == t.id):
        days = map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1, target.every_days))
        packed = gzip.compress(EarthSimulator(simulator, target).table(days, layout).encode(), 1, mtime=0)
        write_atomically(folder / MEASUREMENTS / f"earth_views_{target.id}.csv.gz", packed, guarantee="none")
    write_truth(folder, simulator, first, last)
    return simulator, count


def simulate_gome(folder: Path, reporter: Reporter, first: date, last: date, seed: int) -> int:
    """Returns the number of orbits."""
    simulator = GomeSimulator(load_profile(GOME, GomeProfile), seed)
    calendar = [(number, time) for number, time in monthly_calendar() if first <= time.date() <= last]
    for number, time in tracked(calendar, "simulate: orbits", reporter):
        orbit = simulator.orbit(number, time)
        packed = gzip.compress(gome_text(orbit).encode(), 1, mtime=0)
        write_atomically(folder / f"{orbit.source}.csv.gz", packed, guarantee="none")
    return len(calendar)
