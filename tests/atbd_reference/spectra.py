"""Sections 11 and 2: from a spectrum to its m-factor and to the measurement vector. All pixels are healthy and lit."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from .instrument import MASKED_LINES, Measurement


def sun_distance(time):
    """Eq. 35."""
    c = (time - datetime(2000, 1, 1, 12, tzinfo=UTC)).total_seconds() / (86400 * 36525)
    g = 6.24 + 628.302 * c
    return 1.000140 - (0.016708 - 0.000042 * c) * np.cos(g) - 0.000141 * np.cos(2 * g)


def smooth(values, width):
    """Eq. 36, within one channel."""
    w = (width + 1) / 2 - abs(np.arange(width) - width // 2)
    return np.convolve(values, w, "same") / np.convolve(np.ones(len(values)), w, "same")


def masked(wavelength):
    return np.any([abs(wavelength - centre) <= half for centre, half in MASKED_LINES], axis=0)


def bridged(values, known):
    pixel = np.arange(len(values))
    return np.interp(pixel, pixel[known], values[known])


def drift(ratio, i0, lines):
    """Eq. 38, in one channel."""
    at = {i: i0[np.clip(np.arange(len(i0)) + i, 0, len(i0) - 1)] for i in range(-3, 4)}
    d, xi = [(at[i] - at[-i]) / (2 * i0) for i in (1, 2, 3)], np.linspace(-1, 1, len(i0))
    terms, c = np.column_stack([*d, (at[1] - 2 * i0 + at[-1]) / i0, xi * d[0], xi**2 * d[0]]), np.zeros(6)

    def differences(x):
        return (x[6:] - 2 * x[3:-3] + x[:-6])[~lines[6:] & ~lines[3:-3] & ~lines[:-6]][3:-3]

    for least in (0.02, 0, 0, 0):
        misfit = differences(ratio - np.log(1 + terms @ c))
        limit = max(4 * abs(misfit).mean(), least)
        c = c + np.linalg.lstsq(differences(terms), np.clip(misfit, -limit, limit))[0]
    return np.log(1 + terms @ c)


def pixel_noise(ratio, i0, distance):
    """Eq. 39, for the lit pixels of one channel."""
    s, shot = np.empty(len(ratio)), (1 + distance * np.exp(-ratio)) / i0
    for block in np.array_split(np.arange(len(ratio)), len(ratio) // 64):
        usual = max(np.sort(abs(np.diff(ratio[block[:64]], 2)))[:-16].mean() / 1.261, 1e-5)
        s[block] = usual * np.sqrt(np.maximum(shot[block] / np.sort(shot[block[:64]])[32], 1))
    return s


def without_hits(ratio, s, lines):
    median = np.array([np.median(ratio[min(max(p - 3, 0), len(ratio) - 7) :][:7]) for p in range(len(ratio))])
    limit = np.maximum(6 * s, 0.01)
    is_hit = abs(ratio - median) > limit
    for p in (p for p in np.flatnonzero(is_hit) if not 3 <= p < len(ratio) - 3):
        window = np.arange(7) + min(max(p - 3, 0), len(ratio) - 7)
        if len(others := window[~is_hit[window]]) > 3:
            median[p] = np.polyfit(others - p, ratio[others], 1)[1]
    return np.where((abs(ratio - median) > limit) & ~lines, median, ratio)


@dataclass(eq=False)
class Observation:
    """A cleaned measurement: ln(I / I0) at the reference's distance and its noise s, and M and its noise nu."""

    measurement: Measurement
    ratio: np.ndarray
    s: np.ndarray
    mfactor: np.ndarray
    nu: np.ndarray


def observe(instrument, measurement, reference):
    exponent = instrument.states[measurement.path].get("distance_exponent", 0)
    distance = (sun_distance(measurement.time) / sun_distance(reference.time)) ** exponent
    signal = measurement.signal * distance
    is_solar, ratio = instrument.is_solar(measurement.path), np.log(signal / reference.signal)
    s, mfactor, lines = np.zeros(len(signal)), np.zeros(len(signal)), masked(instrument.wavelength) & is_solar
    for p in instrument.channels:
        i0, lit = reference.signal[p], p[3:-3] if is_solar else p
        if is_solar:
            plain = bridged(ratio[p], np.isin(p, lit))
            raw = ratio[lit]
            hits = raw - without_hits(raw, pixel_noise(raw, reference.signal[lit], distance), lines[lit])
            ratio[p] -= drift(plain, i0, lines[p] | (abs(np.pad(hits, 3)) > 0.05))
        s[lit] = pixel_noise(ratio[lit], reference.signal[lit], distance)
        ratio[lit] = without_hits(ratio[lit], s[lit], lines[lit])
        signals = reference.signal[lit] * np.array([np.ones(len(lit)), np.exp(ratio[lit]), lit])
        then, now, moment = (smooth(bridged(i, ~lines[lit]), 9) for i in signals)
        mfactor[lit] = np.exp(np.interp(lit, moment / then, np.log(then / now)))  # eq. 37, at the centroids
        for end, outer in ((p[p < lit[4]], lit[:9]), (p[p > lit[-5]], lit[-9:])):
            mfactor[end] = np.exp(-np.polyval(np.polyfit(outer, ratio[outer], 1), end))
    s16 = np.repeat([s[first : first + 16].max() for first in range(0, len(s), 16)], 16)[: len(s)]
    return Observation(measurement, ratio, s, mfactor, 0.4 * s16)  # eq. 40


def core_to_wing(instrument, observation):
    """The record's own solar index, from the first masked line."""
    x = (instrument.wavelength - MASKED_LINES[0][0]) / MASKED_LINES[0][1]
    core, blue, red = (observation.ratio[part].mean() for part in (abs(x) <= 1, abs(x + 6) <= 2, abs(x - 6) <= 2))
    return core - (blue + red) / 2


def contrast(instrument, path, signal):
    """The x of eq. 6 in each pixel. The outer three of a solar channel are not lit."""
    x = np.ones(len(signal))
    for p in instrument.channels:
        lit = p[3:-3] if instrument.is_solar(path) else p
        x[lit] = signal[lit].mean() / signal[lit]
    return x


class Bins:
    def __init__(self, instrument):
        self.pixels = []
        for p in instrument.channels:
            usable = p[3:-3][~masked(instrument.wavelength[p[3:-3]])]
            first, nm_a_pixel = instrument.wavelength[p[0]], np.ptp(instrument.wavelength[p]) / len(p)
            width = min(64 * max(first / 300, 1), max(17 * (first / 300) ** 2 / nm_a_pixel, 12))
            self.pixels += np.array_split(usable, round(len(usable) / width))
        self.wavelength, self.channel = self.mean(instrument.wavelength), self.mean(instrument.channel)
        spread = np.array([instrument.wavelength[b].std() for b in self.pixels])
        self.nodes = np.concatenate([self.wavelength - spread, self.wavelength + spread])

    def mean(self, by_pixel):
        return np.array([by_pixel[b].mean() for b in self.pixels])

    def variance(self, s):
        """<s^2> / n_b of eq. 2."""
        return self.mean(s**2) / [len(b) for b in self.pixels]

    def contrast(self, x):
        """The x of eq. 6 at the nodes."""
        mean, spread = self.mean(x), np.array([x[b].std() for b in self.pixels])
        return np.concatenate([mean + np.minimum(spread, mean), mean - np.minimum(spread, mean)])

    def from_nodes(self, values):
        return sum(np.split(values, 2, axis=-1)) / 2
