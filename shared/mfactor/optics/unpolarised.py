"""The signal from unpolarised light, and its derivatives: the scanner model as the fit needs it.

Only the first Mueller column counts here, and all that does not depend on the contaminant's thickness
is computed once. `scanner.py` has the full matrices, against which this is tested.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mfactor.arrays import Complexes, Floats
from mfactor.optics.fresnel import interface, medium, phase_rate, with_film
from mfactor.optics.materials import Materials

Index = tuple[Any, ...]


@dataclass(frozen=True)
class Surface:
    """A surface at one angle of incidence. `top` and `beneath` hold s in row 0 and p in row 1."""

    top: Complexes
    beneath: Complexes
    rate_per_nm: Complexes

    @classmethod
    def at(cls, materials: Materials, incidence_deg: float) -> Self:
        sine = np.sin(np.radians(incidence_deg))
        vacuum, film = medium(1.0, sine), medium(materials.contaminant, sine)
        oxide, metal = medium(materials.oxide, sine), medium(materials.aluminium, sine)
        round_trip = np.exp(phase_rate(oxide, materials.wavelength_nm) * materials.oxide_nm)
        beneath = with_film(np.array(interface(film, oxide)), np.array(interface(oxide, metal)), round_trip)
        return cls(np.array(interface(vacuum, film)), beneath, phase_rate(film, materials.wavelength_nm))

    def sample(self, index: Index) -> "Surface":
        return Surface(self.top[index], self.beneath[index], self.rate_per_nm[index])

    def amplitudes(self, contaminant_nm: float | Floats) -> tuple[Complexes, Complexes]:
        """(r_s, r_p), and their derivatives by the thickness."""
        echo = self.beneath * np.exp(self.rate_per_nm * contaminant_nm)
        inverse = 1 / (1 + self.top * echo)
        amplitude = (self.top + echo) * inverse
        return amplitude, self.rate_per_nm * echo * inverse * (1 - self.top * amplitude)


@dataclass(frozen=True)
class Beam:
    """Light by way of `feed` (None: straight in) and a surface of the ESM, in the historical frame.

    `polarisation` holds the bench's mu2, mu3 and mu4; `turn_deg` is the turn of the feed's plane.
    """

    esm: Surface
    polarisation: Floats
    feed: Surface | None = None
    turn_deg: float = 0.0

    def sample(self, index: Index) -> "Beam":
        """The beam with `index` applied to its wavelengths: `np.s_[..., ::16]` keeps every 16th.

        `np.s_[..., None, :]` makes room for thicknesses that are a column of values.
        """
        feed = self.feed.sample(index) if self.feed else None
        return Beam(self.esm.sample(index), self.polarisation[index], feed, self.turn_deg)

    def signal(self, esm_nm: float | Floats, feed_nm: float | Floats) -> tuple[Floats, Floats, Floats]:
        """mu K (1, 0, 0, 0), and its derivatives by the two thicknesses."""
        mu2, mu3, mu4 = self.polarisation
        r, slope = self.esm.amplitudes(esm_nm)
        power, power_slope = _power(r, slope)
        # What the bench makes of the ESM's s and p light. In this frame s is Q = -1.
        gain = np.array([1 - mu2, 1 + mu2]) / 2
        seen, seen_slope = gain * power, gain * power_slope
        if self.feed is None:
            return seen[0] + seen[1], seen_slope[0] + seen_slope[1], np.zeros_like(mu2)

        cosine, sine = np.cos(np.radians(2 * self.turn_deg)), np.sin(np.radians(2 * self.turn_deg))
        cross_gain = -sine * (mu3 + 1j * mu4)
        cross = (cross_gain * r[0] * r[1].conj()).real
        cross_slope = (cross_gain * (slope[0] * r[1].conj() + r[0] * slope[1].conj())).real
        fed, fed_slope = _power(*self.feed.amplitudes(feed_nm))

        def detected(feed: Floats, esm: Floats, mixed: Floats) -> Floats:
            intensity, polarised = (feed[0] + feed[1]) / 2, (feed[0] - feed[1]) / 2
            return intensity * (esm[0] + esm[1]) + polarised * (cosine * (esm[1] - esm[0]) + mixed)

        return (detected(fed, seen, cross), detected(fed, seen_slope, cross_slope), detected(fed_slope, seen, cross))


def _power(amplitude: Complexes, slope: Complexes) -> tuple[Floats, Floats]:
    conjugate = amplitude.conj()
    return (amplitude * conjugate).real, 2 * (slope * conjugate).real
