"""What else may change a signal, as spectra of unknown size.

Each effect is a sum of modes whose coefficients are standard normal, which is a Gaussian process of low rank.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.degradation.options import Priors
from mfactor.science.degradation.robust.bins import Bins

# Two wavelengths that differ by this much in ln(wavelength) age almost independently.
SMOOTH_SCALE, BAND_SCALE = 0.6, 0.15
BAND_SHARE, CHANNEL_SHARE = 0.05, 0.03
SOLAR_LINE_SHARE = 0.1
# A lamp may be set to another brightness at any time. The Moon's is not known at all.
LAMP_BRIGHTNESS, UNKNOWN_BRIGHTNESS = 0.03, 1.0
# Something changes even within the first year.
MIN_AGE = 0.05
SMALLEST_MODE = 1e-3


class Light(NamedTuple):
    """What the priors need to know of a measurement."""

    path: str
    source: str
    aperture: str


@dataclass(frozen=True, eq=False)
class Effect:
    """`modes` has a row for each mode and a column for each bin. `seen_by` is 1 for the measurements that see it."""

    name: str
    seen_by: Floats
    modes: Floats
    is_loss: bool = False


def smooth_modes(
    wavelength_nm: Floats, *terms: tuple[Floats | float, float], smallest: float = SMALLEST_MODE
) -> Floats:
    """Modes of a smooth function. Each term is a size at each wavelength and a scale in ln(wavelength)."""
    distance = np.subtract.outer(*[np.log(wavelength_nm)] * 2)
    covariance = sum(np.outer(size, size) * np.exp(-((distance / scale) ** 2) / 2) for size, scale in terms)
    variances, vectors = np.linalg.eigh(covariance)
    kept = variances > smallest**2 * variances[-1]
    return (vectors[:, kept] * np.sqrt(variances[kept])).T[::-1]


def solar_shape(wavelength_nm: Floats) -> Floats:
    """The Sun's variability, 1 at 240 nm."""
    return 0.96 * np.minimum((240 / wavelength_nm) ** 5, 2.0) + 0.04


class Nuisances:
    """The effects at the wavelengths of some bins. Their shapes are computed once."""

    def __init__(self, bins: Bins, priors: Priors) -> None:
        nm = self.wavelength_nm = bins.centre_nm
        self._priors = priors
        fading, self._solar = (300 / nm) ** 1.5, solar_shape(nm)
        self._loss = smooth_modes(nm, (fading, SMOOTH_SCALE), (BAND_SHARE * fading, BAND_SCALE))
        self._channels = CHANNEL_SHARE * (bins.channel == np.unique(bins.channel)[:, None])
        self._sun = smooth_modes(nm, (self._solar, SMOOTH_SCALE), (0.3 * self._solar, BAND_SCALE / 2))
        # A filament that cools dims as 1 / wavelength. Its window darkens as the bench does.
        self._lamp = np.vstack([300 / nm, 0.1 * self._loss])
        self._grey = np.ones((1, nm.size))

    def effects(self, lights: Sequence[Light], decades: float) -> list[Effect]:
        priors, age = self._priors, max(abs(decades), MIN_AGE)
        paths, sources, apertures = (np.array(column) for column in zip(*lights, strict=True))
        brightness = {"sun": 0.0, "lamp": LAMP_BRIGHTNESS, "unknown": UNKNOWN_BRIGHTNESS}
        losses = np.vstack([self._loss, self._channels])
        effects = [
            Effect("bench", np.ones(len(lights)), age * priors.bench_loss * losses, is_loss=True),
            Effect("sun", 1.0 * (sources != "lamp"), priors.solar_variability * self._sun),
            Effect("lamp", 1.0 * (sources == "lamp"), age * priors.lamp_ageing * self._lamp),
        ]
        for aperture in np.unique(apertures) if len(set(apertures)) > 1 else ():
            modes = age * priors.aperture_loss * losses
            effects.append(Effect(f"{aperture} aperture", 1.0 * (apertures == aperture), modes, is_loss=True))
        for light in lights:
            # The reference measurement has jitter of its own.
            size = np.hypot(np.sqrt(2) * priors.jitter, brightness[light.source])
            effects.append(Effect(f"{light.path} level", 1.0 * (paths == light.path), size * self._grey))
        return [effect for effect in effects if effect.seen_by.any()]

    def fine_covariance(self, lights: Sequence[Light], decades: float, misfit: Floats) -> Floats:
        """For each bin, the covariance of the measurements from what is too fine for modes: etalon and solar lines.

        An etalon larger than its prior is taken from the ripple that the measurements' `misfit` has in common.
        """
        sunlit = np.array([light.source != "lamp" for light in lights], dtype=float)
        lines = SOLAR_LINE_SHARE * self._priors.solar_variability * self._solar
        # The median absolute second difference of normal values is 1.652 sigma.
        ripple = np.median(np.abs(np.diff(misfit, 2, axis=1)), axis=1).min() / 1.652
        etalon = max(max(abs(decades), MIN_AGE) * self._priors.etalon, float(ripple))
        return etalon**2 + lines[:, None, None] ** 2 * np.outer(sunlit, sunlit)

    def stray_modes(self) -> Floats:
        """For a measurement that is off in a way that none of the effects explains, 1 at most."""
        return np.vstack([self._grey, self._loss, self._channels / CHANNEL_SHARE / 4])
