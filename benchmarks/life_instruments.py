"""The flawed spectrometers of the life benchmark: by seed, an instrument, its age and its earlier record."""

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from mfactor.config.keydata.load import load_instrument
from mfactor.config.loading import HOME_CONFIG, load_settings
from mfactor.config.profiles import SCIAMACHY
from mfactor.formats.table import table_text
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile
from mfactor.simulation.instruments import random_simulator
from mfactor.simulation.spectrometer import LAST_DAY, Simulator

DAY, WEEK = timedelta(days=1), timedelta(weeks=1)
# Before the first delivery, every day of six weeks is measured, and before those a complete day in 75.
DENSE, SPARSE_DAYS = 6 * WEEK, 75
# Every fifth instrument is first delivered in these weeks after its reference day. The others are over a year old.
YOUNG_EVERY, YOUNG_WEEKS, OLD_WEEKS = 5, (2, 26), 52
# Of SCIAMACHY's pixels, the small spectrometer has every n-th, by channel.
SMALL_STEPS = (4, 4, 4, 8, 8, 16, 16, 16)
SPECTROMETERS = ("small", "sciamachy")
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
    """`days` are those of the deliveries."""

    simulator: Simulator
    days: list[date]

    @property
    def profile(self) -> Profile:
        return self.simulator.truth.instrument.profile

    def arrivals(self, day: date) -> Iterator[Measurement]:
        """What has come since the delivery before that of `day`. For the first, the whole record."""
        reference_day, is_first = self.profile.reference_day, day == self.days[0]
        dense_from = max(day - (DENSE if is_first else WEEK), reference_day) + DAY
        for number in range(0, (dense_from - reference_day).days, SPARSE_DAYS) if is_first else ():
            yield from complete_day(self.simulator, reference_day + number * DAY)
        for measured in (dense_from + number * DAY for number in range((day - dense_from).days + 1)):
            yield from (self.simulator.measure(state, measured) for state in self.simulator.states_on(measured))


def complete_day(simulator: Simulator, day: date) -> list[Measurement]:
    profile = simulator.truth.instrument.profile
    states = (s for s in profile.states if s.preferred_from <= day <= s.preferred_until or day == profile.reference_day)
    return [simulator.measure(state, day) for state in states]


def flawed_life(home: Path, seed: int, weeks: int, spectrometer: str = "small", age_weeks: int | None = None) -> Life:
    """Writes the configuration of `home`, which names the on-ground polarisation table and no other key data."""
    config = ""
    if spectrometer == "small":
        (home / "profile.toml").write_text(small_profile())
        config = 'profile = "profile.toml"\n'
    (home / HOME_CONFIG).write_text(config)
    simulator = random_simulator(load_instrument(load_settings(home)), seed, flaws=True)
    table = simulator.truth.instrument.keydata.polarisation
    columns = {"wavelength_nm": table.wavelength_nm, **dict(zip(("mu2", "mu3", "mu4"), table.values, strict=True))}
    (home / "polarisation.csv").write_text(table_text(columns, "Simulated."))
    (home / HOME_CONFIG).write_text(config + '[keydata]\npolarisation = "polarisation.csv"\n')

    life = Life(simulator, [])
    reference_day = life.profile.reference_day
    ages = YOUNG_WEEKS if seed % YOUNG_EVERY == 0 else (OLD_WEEKS, (LAST_DAY - reference_day) // WEEK - weeks)
    first = age_weeks or int(np.random.default_rng([seed, 31]).integers(*ages))
    return replace(life, days=[reference_day + (first + number) * WEEK for number in range(weeks)])
