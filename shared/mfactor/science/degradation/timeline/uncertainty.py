"""The uncertainty of a day's correction, by light path, scan angle and wavelength, as a relative 1 sigma."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mfactor.arrays import Floats
from mfactor.science.degradation.model import Scanner, ScannerModel
from mfactor.science.degradation.observe.observation import Observation
from mfactor.science.degradation.options import Priors
from mfactor.science.degradation.screen.departure import mid_spectrum, noise_of
from mfactor.science.degradation.screen.screening import NEIGHBOUR_GAP
from mfactor.science.degradation.timeline.solar import SolarResponse
from mfactor.science.estimation.kernels import SUN_LEFT_BY_INDEX, SUN_LEFT_IN, solar_shape
from mfactor.science.estimation.scan import SCAN_ANGLES, discrepancy_share, scan_views, uncertainty_grid_nm
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.profile import PathName
from mfactor.science.statistics import robust_sigma

# The jitter is taken from one turn of the Sun, which has four measurements of a weekly state.
JITTER_SPAN = timedelta(days=28)
# The jitter's prior has the weight of this many measurements, so that a first measurement gets the prior.
JITTER_PRIOR_POINTS = 1.0
# A difference of so many sigma is a step of the instrument, and no jitter. Chance gives one in a million.
JITTER_STEP_SIGMAS = 5.0
# The step between the pixels that give a spectrum's level. Smoothing makes those in between redundant.
LEVEL_SAMPLE_PIXELS = 8
# The sensitivity to a thickness hardly depends on the angles, the thicknesses and the day. So it is kept for those
# that agree to so many decimals, in degrees and nm, and taken on this day of the month.
SENSITIVITY_DIGITS, MID_MONTH = 1, 15
# Across the scan, the loss by a simulated film differs by up to about this share of itself.
UNFITTED_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Both have a row for each angle across the path's scan, at `uncertainty_grid_nm`.

    `scan` is the part that comes from going to other angles than the measured ones. `total` adds the measurement's
    noise and jitter, those of its reference, the Sun's changes, and interpolation or prediction.
    """

    scan: Floats
    total: Floats


class Budget:
    def __init__(self, model: ScannerModel, priors: Priors, sun: SolarResponse | None) -> None:
        self._profile, self._priors, self._sun = model.instrument.profile, priors, sun
        self.grid_nm = uncertainty_grid_nm(self._profile)
        self._scanner = Scanner.at(model.instrument, self.grid_nm)
        self._slopes = lru_cache(maxsize=32)(_log_slopes)
        self._scans = {path: self._profile.scan(path, SCAN_ANGLES) for path in self._profile.delivered}
        by_path = groupby(scan_views(self._profile), lambda view: view.path)
        self._far_shares = {path: discrepancy_share(list(views), self._profile) for path, views in by_path}
        self._solar_variability = priors.solar_variability * solar_shape(self.grid_nm)
        # Where channels overlap, the checked pixels speak for a wavelength.
        checked = np.flatnonzero(self._profile.checked)
        self._pixels = checked[np.abs(model.wavelength_nm[checked] - self.grid_nm[:, None]).argmin(axis=1)]
        self._level_pixels = mid_spectrum(checked)[::LEVEL_SAMPLE_PIXELS]

    def on_grid(self, by_pixel: NDArray[Any]) -> NDArray[Any]:
        return by_pixel[self._pixels]

    def measurements(self, series: Sequence[Observation]) -> Callable[[int], Floats]:
        """The variance of each of a path's measurements, by its number. Its jitter is estimated from those before it.

        A band has a jitter of its own. Running means differ only by the share of their spans that does not overlap.
        See ATBD eq. 48.
        """
        times = [observation.time for observation in series]
        spectra = [observation.simple_mfactor for observation in series if observation.simple_mfactor is not None]
        levels = np.log([mfactor[self._level_pixels] for mfactor in spectra]).mean(axis=1, keepdims=True)
        if self._profile.bands.any():
            levels = np.where(self.on_grid(self._profile.bands), np.log(list(map(self.on_grid, spectra))), levels)
        close = np.flatnonzero([later - earlier <= NEIGHBOUR_GAP for earlier, later in pairwise(times)])
        shares = [self._profile.state(b.state).independent_share(b.time - a.time) for a, b in pairwise(series)]
        # A difference has the jitter of two measurements.
        scatter = np.diff(levels, axis=0) / np.sqrt(2 * np.array(shares))[:, None]

        @lru_cache(maxsize=4)
        def variance(number: int) -> Floats:
            first = bisect_left(times, times[number] - JITTER_SPAN)
            jitter = _jitter_variance(scatter[close[(first <= close) & (close < number)]], self._priors.jitter)
            noise = self.on_grid(noise_of(series[number], self._profile))
            # The reference has jittered too.
            return 2 * jitter + noise**2 + self._solar_sigma(times[number].date()) ** 2

        return variance

    def combined(self, path: PathName, variance: Floats, fitted: Floats | None, moved: Floats | None) -> Uncertainty:
        """`fitted` is the fits' uncertainty across the scan, and `moved` what a day without a fit adds to it.

        See ATBD eq. 50 and 51.
        """
        rows = len(self._scans[path])
        scan = (
            np.zeros((rows, self.grid_nm.size)) if fitted is None else np.hypot(fitted, 0.0 if moved is None else moved)
        )
        return Uncertainty(scan, np.sqrt(scan**2 + variance))

    def without_a_fit(self, path: PathName, mfactor: Floats) -> Floats | None:
        """Across the scan, while nothing tells how the measured loss depends on the angle. None if it need not."""
        if path not in self._far_shares:
            return None
        return UNFITTED_SHARE * np.outer(self._far_shares[path], np.abs(np.log(self.on_grid(mfactor))))

    def across_scan(
        self, path: PathName, measured: Angles, day: date, thickness_nm: Floats, sigma_nm: Floats
    ) -> Floats:
        """Propagate independent errors of the thicknesses to each angle of the scan (ATBD eq. 50)."""
        scanner = self._scanner.on(day.replace(day=MID_MONTH))
        rounded = tuple(np.round(thickness_nm, SENSITIVITY_DIGITS).tolist())
        measured = measured.at(np.round(measured.values, SENSITIVITY_DIGITS))
        own = self._slopes(scanner, self._profile.residual_path(path), measured, rounded)
        slopes = np.array([self._slopes(scanner, path, angles, rounded) for angles in self._scans[path]])
        return np.linalg.norm((slopes - own) * sigma_nm[:, None], axis=1)

    def _solar_sigma(self, day: date) -> Floats:
        whole = self._solar_variability
        if not self._sun or not self._sun.activity.covers(day):
            return SUN_LEFT_IN * whole
        return np.hypot(SUN_LEFT_BY_INDEX * whole, self.on_grid(self._sun.sigma) * self._sun.excursion(day))


def _jitter_variance(scatter: Floats, prior: float) -> Floats:
    """The variance of each column's jitter, leaving out steps of the instrument (ATBD eq. 47)."""
    sigma = np.maximum(robust_sigma(scatter), prior) if len(scatter) else prior
    is_jitter = np.abs(scatter) <= JITTER_STEP_SIGMAS * sigma
    total = np.sum(is_jitter * scatter**2, axis=0) + JITTER_PRIOR_POINTS * prior**2
    return np.asarray(total / (is_jitter.sum(axis=0) + JITTER_PRIOR_POINTS))


def _log_slopes(scanner: Scanner, path: PathName, angles: Angles, thickness_nm: tuple[float, ...]) -> Floats:
    return scanner.path(path, angles).log_throughput(np.array(thickness_nm))[1]
