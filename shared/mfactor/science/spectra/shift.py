"""Align a solar spectrum with its reference by the Fraunhofer lines (ATBD eq. 38).

A spectrum that has shifted is its reference under a short filter. The filter is fitted, and not taken from a
rule of interpolation, since the lines are undersampled. It also takes up a small change of the slit function.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science import constants as const
from mfactor.science.spectra.preprocess import bridge

# The filter's half width, which covers shifts of about a pixel. Second differences over as many pixels keep the lines,
# and lose all that is smooth, however steep.
REACH_PIXELS = 3
# The least that the filter may leave of a pixel's signal, which keeps its logarithm finite.
MIN_FILTER_GAIN = 0.1
# In radians a pixel: a wave of 8 pixels, a scale that the lines have and the pixels resolve.
_WAVENUMBER = 2 * np.pi / 8
# How far each term of the filter shifts that wave.
_SHIFT_PIXELS = np.r_[np.sin(_WAVENUMBER * np.arange(1, REACH_PIXELS + 1)) / _WAVENUMBER, 0.0, 0.0, 0.0]


@dataclass(frozen=True, eq=False)
class LinePattern:
    """How the lines of one channel of a reference show in a ratio. `terms` has a row for each pixel."""

    terms: Floats
    centres: Integers
    pseudoinverse: Floats

    @classmethod
    def of(cls, signal: Floats, lit: Mask, steady: Mask) -> Self | None:
        """`steady` pixels are lit and outside the variable lines. None if the lines are too weak."""
        reach = np.convolve(lit, np.ones(2 * REACH_PIXELS + 1), "same")[: lit.size] == 2 * REACH_PIXELS + 1
        centres = np.flatnonzero(usable := steady & reach)
        centres = centres[usable[centres - REACH_PIXELS] & usable[centres + REACH_PIXELS]]
        if centres.size < const.MIN_DIFFERENCES:
            return None
        filled, pixel = bridge(signal, lit), np.arange(signal.size)
        shifted = {
            step: filled.take(pixel + step, mode="clip") / filled for step in range(-REACH_PIXELS, REACH_PIXELS + 1)
        }
        slopes = [(shifted[step] - shifted[-step]) / 2 for step in range(1, REACH_PIXELS + 1)]
        position = np.linspace(-1, 1, signal.size)
        terms = np.array([*slopes, shifted[-1] + shifted[1] - 2, slopes[0] * position, slopes[0] * position**2]).T
        pseudoinverse = np.linalg.pinv(_second_differences(terms, centres))
        if not 0 < const.TYPICAL_NOISE * np.linalg.norm(_SHIFT_PIXELS @ pseudoinverse) < const.MAX_UNCERTAINTY_PIXELS:
            return None
        return cls(terms, centres, pseudoinverse.astype(float))

    def fit(self, log_ratio: Floats) -> tuple[Floats, float]:
        """What the shift adds to ln(signal / reference), and the shift in pixels towards the red."""
        coefficients, shift_term = np.zeros(len(self.pseudoinverse)), np.zeros(log_ratio.size)
        for step in range(const.DRIFT_STEPS):
            misfit = _second_differences(log_ratio - shift_term, self.centres)
            # Hits and the edges of real steps must not pull. At first, the strong lines stand out as they do.
            limit = max(const.CLIP_MEAN_MISFITS * np.abs(misfit).sum() / misfit.size, const.FIRST_CLIP * (not step))
            coefficients += self.pseudoinverse @ np.minimum(np.maximum(misfit, -limit), limit)
            shift_term = np.log(np.maximum(1 + self.terms @ coefficients, MIN_FILTER_GAIN))
        return shift_term, float(_SHIFT_PIXELS @ coefficients)


def _second_differences(values: Floats, centres: Integers) -> Floats:
    steps = values[REACH_PIXELS:] - values[:-REACH_PIXELS]
    return (steps[REACH_PIXELS:] - steps[:-REACH_PIXELS]).take(centres - REACH_PIXELS, axis=0)
