"""The instruments of the life benchmark. Each writes its configuration, and says what arrives for each delivery."""

import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from mfactor.config.keydata.load import load_instrument
from mfactor.config.loading import HOME_CONFIG, load_settings
from mfactor.config.profiles import SCIAMACHY
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import read_source
from mfactor.formats.table import table_text
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile
from mfactor.simulation.changes import Changes
from mfactor.simulation.spectrometer import LAST_DAY, Simulator
from mfactor.simulation.unknown_flaws import UnevenFilm
from random_instruments import random_simulator

DAY, WEEK = timedelta(days=1), timedelta(weeks=1)
# Before the first delivery, every day of six weeks is measured, and before those a complete day in 75.
DENSE, SPARSE_DAYS = 6 * WEEK, 75
# Every fifth instrument is first delivered in these weeks after its reference day. The others are over a year old.
YOUNG_EVERY, YOUNG_WEEKS, OLD_WEEKS = 5, (2, 26), 52
# Of SCIAMACHY's pixels, the small spectrometer has every n-th, by channel.
SMALL_STEPS = (4, 4, 4, 8, 8, 16, 16, 16)
# The ice of a decontamination has settled after this long.
SETTLED = 26 * WEEK
RADIOMETER, RADIOMETER_WEEKS = Path(__file__).with_name("life_radiometer.toml"), 260
# A band's own noise, and the jitter of all bands by path. Together they are the noise that the profile states.
BAND_NOISE, JITTER = 6e-4, {"sun": 6e-4, "moon": 16e-4, "lamp": 6e-4}
AATSR, AATSR_TABLE = Path(__file__).parents[1] / "examples/aatsr/profile.toml", "flight/AATSR_VIS_DRIFT_V00-17.DAT"
OTHER_PROFILES = {
    "radiometer": RADIOMETER,
    "one-mirror": Path(__file__).parents[1] / "examples/one-mirror/profile.toml",
}
_NOT_IN_SMALL = ("fit_pixels", "envisat", "pmd_", "wls_burn_days", "readouts")


def small_profile() -> str:
    """SCIAMACHY's paths, states, decontaminations, wavelength ranges and limits, with 1,216 pixels and no PMDs."""
    text = SCIAMACHY.read_text()
    head = text.partition("[[channels]]")[0].replace('"SCIAMACHY"', '"Small"')
    lines = [line for line in head.splitlines() if not line.startswith(_NOT_IN_SMALL)]
    start = 0
    for number, (channel, step) in enumerate(zip(tomllib.loads(text)["channels"], SMALL_STEPS, strict=True)):
        polynomial = [term * step**power for power, term in enumerate(channel["wavelength_polynomial"])]
        checked = [start + (pixel - number * channel["pixels"]) // step for pixel in channel["check_pixels"]]
        lines += [
            f"[[channels]]\npixels = {channel['pixels'] // step}\nwavelength_polynomial = {polynomial}",
            f"check_pixels = {checked}\ncheck_limit = {channel['check_limit']}",
            *(f"{key} = {str(channel[key]).lower()}" for key in ("smoothed", "check_median") if key in channel),
        ]
        start += channel["pixels"] // step
    return "\n".join(lines) + "\n"


@dataclass(frozen=True)
class Life:
    """`days` are those of the deliveries, and `measured` gives the measurements of any day. A flight has no truth."""

    profile: Profile
    days: list[date]
    measured: Callable[[date], list[Measurement]]
    simulator: Simulator | None = None

    def arrivals(self, day: date) -> list[Measurement]:
        """What has come since the delivery before that of `day`. For the first, the whole record."""
        after = max((earlier for earlier in self.days if earlier < day), default=self.profile.reference_day - DAY)
        return [m for number in range((day - after).days) for m in self.measured(after + (number + 1) * DAY)]


def spectrometer_life(
    home: Path,
    seed: int,
    weeks: int | None,
    is_small: bool = True,
    ages: str = "any",
    unknown_flaw: str | None = None,
    outages: Path | None = None,
) -> Life:
    """With all the simulator's flaws. `ages` is "any", "settled" for weeks far from a decontamination, or "all"."""
    config = _with_profile(home, small_profile()) if is_small else ""
    like = _instrument(home, config + f'[keydata]\nevents = "{outages}"\n' * bool(outages))
    simulator, profile = random_simulator(like, seed, flaws=True, unknown_flaw=unknown_flaw), like.profile
    _configure(home, config, simulator)
    whole, random = (LAST_DAY - profile.reference_day) // WEEK, np.random.default_rng([seed, 31])
    weeks = weeks or whole - 1
    if ages == "any":
        age = random.integers(*YOUNG_WEEKS if seed % YOUNG_EVERY == 0 else (OLD_WEEKS, whole - weeks))
    else:
        age = 1 if ages == "all" else random.choice(list(_settled_ages(profile, whole - weeks, weeks)))
    days = mondays(profile.reference_day + int(age) * WEEK, weeks)

    def measured(day: date) -> list[Measurement]:
        if day > days[0] - DENSE or day == profile.reference_day:
            states = simulator.states_on(day)
        else:
            is_kept = (day - profile.reference_day).days % SPARSE_DAYS == 0
            states = [s for s in profile.states if is_kept and s.preferred_from <= day <= s.preferred_until]
        return [simulator.measure(state, day) for state in states]

    return Life(profile, days, measured, simulator)


def radiometer_life(
    home: Path,
    seed: int,
    events: str = "unchanged",
    is_uneven: bool = False,
    more: str = "",
    weeks: int = RADIOMETER_WEEKS,
    profile: Path = RADIOMETER,
) -> Life:
    """Delivered on its last day. `events` is "declared", "undeclared", or "unchanged" with complete days.

    `more` is added to its profile.
    """
    config = _with_profile(home, profile.read_text() + more)
    simulator = random_simulator(like := _instrument(home, config), seed)
    last_day = like.profile.reference_day + weeks * WEEK
    changes = Changes.draw(like.profile, seed, last_day).staggered(seed)
    truth = replace(
        simulator.truth,
        effects=replace(simulator.truth.effects, jitter=JITTER),
        changes=None if events == "unchanged" else changes,
        unknown_flaw=UnevenFilm.draw(seed) if is_uneven else None,
    )
    _configure(home, config, simulator := replace(simulator, truth=truth, noise=BAND_NOISE))
    if events == "declared":
        (home / "events.csv").write_text(table_text(changes.columns(), "Simulated."))
        (home / HOME_CONFIG).write_text((home / HOME_CONFIG).read_text() + 'events = "events.csv"\n')
    return Life(
        like.profile, [last_day], lambda day: [simulator.measure(s, day) for s in simulator.states_on(day)], simulator
    )


def weekly_life(home: Path, seed: int, weeks: int, profile: Path) -> Life:
    """An instrument that never changes, with its whole record, first delivered in its first three years."""
    age = int(np.random.default_rng([seed, 31]).integers(YOUNG_WEEKS[1], 3 * OLD_WEEKS))
    life = radiometer_life(home, seed, weeks=age, profile=profile)
    return replace(life, days=mondays(life.days[0], weeks))


def flight_life(home: Path, table: Path, weeks: int, seed: int) -> Life:
    """AATSR, with no setting but its profile. Seed 0 takes the table's last weeks, and another seed draws the first."""
    profile = _instrument(home, _with_profile(home, AATSR.read_text())).profile
    rows = {row.time.date(): [row] for row in read_measurements(read_source(table), profile)}
    first_monday = profile.reference_day + (-profile.reference_day.weekday() % 7) * DAY
    latest = (max(rows) - first_monday) // WEEK - weeks
    age = int(np.random.default_rng([seed, 31]).integers(OLD_WEEKS, latest)) if seed else latest
    return Life(profile, mondays(first_monday + age * WEEK, weeks), lambda day: rows.get(day, []))


def mondays(first: date, count: int) -> list[date]:
    return [first + number * WEEK for number in range(count)]


def _settled_ages(profile: Profile, latest: int, weeks: int) -> Iterator[int]:
    cleanings = [profile.orbit.days_of(*orbits) for orbits in profile.decontaminations]
    for age in range(OLD_WEEKS, latest):
        day = profile.reference_day + age * WEEK
        if all(last + SETTLED < day or day + (weeks + 1) * WEEK < first for first, last in cleanings):
            yield age


def _with_profile(home: Path, text: str) -> str:
    (home / "profile.toml").write_text(text)
    return 'profile = "profile.toml"\n'


def _instrument(home: Path, config: str) -> Instrument:
    (home / HOME_CONFIG).write_text(config)
    return load_instrument(load_settings(home))


def _configure(home: Path, config: str, simulator: Simulator) -> None:
    """The product gets the on-ground polarisation table, and no other key data."""
    table = simulator.truth.instrument.keydata.polarisation
    columns = {"wavelength_nm": table.wavelength_nm, **dict(zip(("mu2", "mu3", "mu4"), table.values, strict=True))}
    (home / "polarisation.csv").write_text(table_text(columns, "Simulated."))
    (home / HOME_CONFIG).write_text(config + '[keydata]\npolarisation = "polarisation.csv"\n')
