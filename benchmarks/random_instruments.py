"""Instruments that differ in all that a fit cannot know: film, polarisation, angles, layers and every effect."""

from dataclasses import replace
from datetime import date

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.keydata import Curve, Instrument
from mfactor.science.units import PHOTON_EV_NM
from mfactor.simulation.effects import Effects
from mfactor.simulation.spectrometer import Simulator
from mfactor.simulation.truth import Truth

# Of the invented tables: finer than any of their features, and wider than any instrument here.
_GRID_NM = np.arange(200.0, 2505.0, 5.0)
FILM_KINDS = ("exponential", "band", "oscillators", "power law")
# The ranges of the bench's loss in ten years, and of each film's growth over that of the usual mission.
BENCH_LOSS, GROWTH = (0.01, 0.04), (0.5, 1.25)
# The range of a film's absorption, drawn evenly in its logarithm.
K_AT_300_NM = (0.05, 0.22)


def random_simulator(
    like: Instrument, seed: int, film: Curve | None = None, flaws: bool = False, unknown_flaw: str | None = None
) -> Simulator:
    """Its instrument has the true on-ground tables, and otherwise the key data of `like`. See `Truth.flawed`.

    If `like` has a solar index, it gets that of its own Sun.
    """
    random, effects = np.random.default_rng([seed, 12]), Effects.draw(like.profile, seed)
    if activity := like.keydata.solar_activity:
        index = [effects.activity.index_on(date.fromordinal(int(day))) for day in activity.days]
        activity = replace(activity, index=np.array(index))
    waves = np.sin(_GRID_NM / random.uniform(50, 160, (2, 1)) + random.uniform(0, 2 * np.pi, (2, 1)))
    mu2, mu3 = waves * random.uniform([[0.08], [0.02]], [[0.3], [0.15]])
    keydata = replace(
        like.keydata,
        contaminant=film or random_film(seed),
        polarisation=Curve(_GRID_NM, np.array([mu2, mu3, 0 * mu2])),
        solar_activity=activity,
        instrument_model=None,
    )
    truth = Truth(
        replace(like, keydata=keydata),
        bench_loss=random.uniform(*BENCH_LOSS),
        effects=effects,
        growth=tuple(random.uniform(*GROWTH, 4)),
    )
    return Simulator(truth.flawed(seed, flaws, unknown_flaw), seed)


def random_film(seed: int, k_at_300_nm: float | None = None) -> Curve:
    """Of the kind `FILM_KINDS[seed % 4]`. Only the oscillators obey the Kramers-Kronig relation."""
    random, kind = np.random.default_rng([seed, 13]), FILM_KINDS[seed % len(FILM_KINDS)]
    strength = k_at_300_nm or float(np.exp(random.uniform(*np.log(K_AT_300_NM))))
    if kind == "oscillators":
        return Curve(_GRID_NM, _oscillators(random, strength))
    n = random.uniform(1.4, 1.7) + random.uniform(2e3, 9e3) / _GRID_NM**2
    k = (300 / _GRID_NM) ** random.uniform(2, 3.5)
    if kind != "power law":
        k = np.exp(-(_GRID_NM - 300) / random.uniform(90, 200))
    if kind == "band":
        k *= 1 + random.uniform(0.3, 0.8) * np.exp(
            -(((_GRID_NM - random.uniform(260, 420)) / random.uniform(20, 50)) ** 2)
        )
    return Curve(_GRID_NM, np.array([n, strength * k / np.interp(300, _GRID_NM, k)]))


def _oscillators(random: np.random.Generator, k_at_300_nm: float) -> Floats:
    energy = PHOTON_EV_NM / _GRID_NM
    centre, width = random.uniform([[6.0], [3.9]], [[8.0], [5.0]]), random.uniform([[2.0], [1.0]], [[4.0], [2.0]])
    resonance = np.array([1, random.uniform(0.05, 0.3)]) @ (centre**2 / (centre**2 - energy**2 - 1j * width * energy))
    index = np.sqrt(random.uniform(1.7, 2.1) + resonance * 3.2 * k_at_300_nm / np.interp(300, _GRID_NM, resonance.imag))
    return np.array([index.real, index.imag])
