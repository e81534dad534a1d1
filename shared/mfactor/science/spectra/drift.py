"""Align a solar spectrum with its reference by the Fraunhofer lines.

A spectrum that has drifted is its reference under a short filter. The filter is fitted, and not taken from a
rule of interpolation, since the lines are undersampled. It also takes up a small change of the slit function.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science.spectra.preprocess import bridge

# Differences over so many pixels keep the lines, and lose all that is smooth.
LAG_PIXELS = 3
REACH_PIXELS = 3
ITERATIONS = 4
CLIP_MEAN_MISFITS, FIRST_CLIP = 4.0, 0.02
MIN_PIXELS = 100
# Lines that give the drift no better than this, at a noise of 0.1 %, are too weak to go by.
MAX_UNCERTAINTY_PIXELS = 0.03
# How far each term's filter moves a wave of 8 pixels, a scale that the lines have and the pixels resolve.
_WAVE = 2 * np.pi / 8
_SHIFT_PIXELS = np.r_[np.sin(_WAVE * np.arange(1, REACH_PIXELS + 1)) / _WAVE, 0.0, 0.0, 0.0]


@dataclass(frozen=True, eq=False)
class LinePattern:
    """How the lines of one channel of a reference show in a ratio. `terms` has a row for each pixel."""

    terms: Floats
    pairs: Integers
    solution: Floats

    @classmethod
    def of(cls, signal: Floats, lit: Mask, steady: Mask) -> Self | None:
        """`steady` pixels are lit and outside the variable lines. None if the lines are too weak."""
        reach = np.convolve(~lit, np.ones(2 * REACH_PIXELS + 1), "same") == 0
        pairs = np.flatnonzero((steady & reach)[:-LAG_PIXELS] & (steady & reach)[LAG_PIXELS:])
        if pairs.size < MIN_PIXELS:
            return None
        whole, pixel = bridge(signal, lit), np.arange(signal.size)
        moved = {step: whole.take(pixel + step, mode="clip") / whole for step in range(-REACH_PIXELS, REACH_PIXELS + 1)}
        slopes = [(moved[step] - moved[-step]) / 2 for step in range(1, REACH_PIXELS + 1)]
        position = np.linspace(-1, 1, signal.size)
        terms = np.array([*slopes, moved[-1] + moved[1] - 2, slopes[0] * position, slopes[0] * position**2]).T
        solution = np.linalg.pinv(terms[pairs + LAG_PIXELS] - terms[pairs])
        if not 0 < 1e-3 * np.linalg.norm(_SHIFT_PIXELS @ solution) < MAX_UNCERTAINTY_PIXELS:
            return None
        return cls(terms, pairs, solution)

    def fit(self, log_ratio: Floats) -> tuple[Floats, float]:
        """What the drift adds to ln(signal / reference), and the drift in pixels towards the red."""
        weights, added = np.zeros(len(self.solution)), np.zeros(log_ratio.size)
        for iteration in range(ITERATIONS):
            left = log_ratio - added
            misfit = left[self.pairs + LAG_PIXELS] - left[self.pairs]
            # Hits and the edges of real steps must not pull. At first, the strong lines stand out as they do.
            limit = max(CLIP_MEAN_MISFITS * np.abs(misfit).sum() / misfit.size, 0.0 if iteration else FIRST_CLIP)
            weights += self.solution @ np.minimum(np.maximum(misfit, -limit), limit)
            added = np.log(np.maximum(1 + self.terms @ weights, 0.1))
        return added, float(_SHIFT_PIXELS @ weights)
