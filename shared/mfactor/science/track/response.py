"""One light path's response in every pixel and on every day: the window's model, and the smoothed rest."""

from collections.abc import Sequence
from datetime import UTC, date, datetime

import numpy as np

from mfactor.arrays import Floats
from mfactor.caching import cached
from mfactor.science import constants as const
from mfactor.science.inference.smoother import Estimated, Smoother, filled, without_spikes
from mfactor.science.model.effects import OF_THE_INSTRUMENT
from mfactor.science.model.forward import ForwardModel, Ray
from mfactor.science.model.scan import Viewing
from mfactor.science.observe.observation import Observation
from mfactor.science.spectra.preprocess import bridge
from mfactor.science.statistics import theil_sen_slope
from mfactor.science.track.screening import Screened
from mfactor.science.track.series import Point, Series
from mfactor.science.track.window import Windows

# The angles go on along the line through so many of the last measurements.
ANGLE_POINTS = 12
# So many days are smoothed at a time.
BLOCK_EPOCHS = 16


class Response:
    """Its columns are the pixels, and then the PMDs. Values are ln(signal / reference) of steady sources."""

    def __init__(self, series: Sequence[Observation], screened: Screened, windows: Windows) -> None:
        posterior, instrument, profile = screened.solutions[0], windows.model.instrument, windows.profile
        self._windows, self._epochs, self._path = windows, posterior.problem.epochs, series[0].path
        self._observations, self._pmd_nm = series, instrument.keydata.pmd_wavelengths
        self.series = Series([Point(obs.time.date(), obs.orbit, obs) for obs in series])
        self._days = np.array([obs.time.toordinal() for obs in series], dtype=float)
        places = list(map(self._epochs.place, series))
        self._angles = np.array([obs.angles.values for obs in series]).reshape(self._days.size, -1)
        epochs, path, names = [epoch for epoch, _ in places], places[0][1], set(posterior.problem.covariance.names)
        self._optics, jitter = self._modelled(screened), posterior.added("jitter")[0, epochs, path, None]
        if profile.state(series[-1].state).is_running_mean:
            jitter, names = 0 * jitter, names - {"jitter"}  # A running mean has none that is new each day.
        self._instrument = sum((posterior.added(name)[..., path].T for name in OF_THE_INSTRUMENT), np.zeros(1))
        # A window has nothing to add to a level that the record has given.
        is_known = windows.learned and {obs.state for obs in series} <= {step.state for step in windows.learned.steps}
        names -= {*OF_THE_INSTRUMENT, *["level"] * bool(is_known)}
        of_sources = sum((posterior.added(name)[:, epochs, path].T for name in sorted(names)), jitter)
        measured = np.array([self._measured(obs) for obs in series]) - self._by_column(
            of_sources * np.ones(windows.bins.counts.size)
        )
        residual = measured - [self._known(epoch) for epoch in epochs]
        self._has_values = np.isfinite(residual).any(axis=0)
        self.has_pmds = bool(self._has_values[profile.pixels :].any())
        self._disturbed = [n for n, obs in enumerate(series) if instrument.is_disturbed(obs.orbit, obs.time.date())]
        residual = _mended(self._days, residual, self._disturbed)
        # A source's step takes each pixel's own out of the correction, which one too small to be told of must not do.
        told = {(a.state, a.first_day.toordinal()) for a in screened.anomalies if a.is_step}
        told |= {(change.state, int(change.first_day)) for change in windows.declared}
        steps = (c for c in screened.changes if c.state in {None, *(o.state for o in series)} and not c.ramp_days)
        self._changes = [c for c in steps if c.state is None or (c.state, c.first_day) in told]
        regressors = np.array([self._regressors(day, is_measured=True) for day in self._days])
        breaks = [change.first_day for change in self._changes if change.kind == "decontamination"]
        noise = np.median([obs.mfactor_noise(profile) for obs in series[-ANGLE_POINTS:]], axis=0) ** 2 / 2
        self._reference_variance, self._square_shifts = noise, list(map(_square_shift, series))
        groups = list(map(profile.pixels_of, profile.spectral_channels))
        self._rest = Smoother(
            self._days, residual, np.pad(noise, (0, self._pmd_nm.size), "minimum"), regressors, groups, breaks
        )
        # What lasts of the jitter is a change that the bench's prior has no room for.
        is_steady = profile.state(series[-1].state).source == "sun"
        self._level = Smoother(
            self._days, jitter * is_steady, np.array([windows.priors.jitter**2]), regressors, (), breaks
        )
        self._origin, self._smoothed = np.zeros(1), cached(self._smoothed_block, 2)
        if profile.reference_day.toordinal() in self._days:
            self._origin = self.at(int(np.searchsorted(self._epochs.days, profile.reference_day.toordinal()))).value

    def at(self, epoch: int) -> Estimated:
        """The variance is that of the smoothed rest alone."""
        rest, level = self._smoothed(epoch // BLOCK_EPOCHS)[epoch % BLOCK_EPOCHS]
        return Estimated(
            self._known(epoch) + self._bridged(rest.value) + level.value - self._origin, rest.variance + level.variance
        )

    def uncorrected_variance(self, epoch: int) -> Floats:
        """By pixel. One that is not smoothed keeps its reference's noise and its wavelength shift."""
        profile, square = self._windows.profile, np.interp(self._epochs.days[epoch], self._days, self._square_shifts)
        pixel_nm = profile.by_pixel([0.0 if c.is_band else c.wavelength_polynomial[1] for c in profile.channels])
        slope = np.hypot(const.SOLAR_CONTINUUM_SLOPE * pixel_nm / profile.nominal_wavelength_nm, const.SOLAR_LINE_SLOPE)
        return (self._reference_variance + square * slope**2) * ~(profile.smoothed | profile.bands)

    def _smoothed_block(self, number: int) -> list[tuple[Estimated, Estimated]]:
        days = np.maximum(self._epochs.days[number * BLOCK_EPOCHS :][:BLOCK_EPOCHS], self._days[0])
        rows = np.array([self._regressors(day) for day in days])
        return list(zip(self._rest.over(days, rows), self._level.over(days, rows), strict=True))

    def step(self, first_day: float) -> Floats:
        """What the pixels add to the window's estimate of a change."""
        numbers = [number for number, change in enumerate(self._changes, 1) if change.first_day == first_day]
        return sum((self._rest.coefficient(number).value for number in numbers), np.zeros(self._has_values.size))

    def state_on(self, day: float) -> int:
        return self._observations[max(int(np.searchsorted(self._days, day, "right")) - 1, 0)].state

    def viewing(self, day: float) -> Viewing:
        """Linear between the measurements, and on their line after the last."""
        values = np.array([np.interp(day, self._days, column) for column in self._angles.T])
        if day > self._days[-1] and values.size:
            recent = self._days >= max(self._days[-ANGLE_POINTS:][0], self._days[-1] - 4 * ANGLE_POINTS)
            values += theil_sen_slope(self._days[recent], self._angles[recent]) * (day - self._days[-1])
        return Viewing(self._observations[0].angles.at(values), self._epochs.reference_angles[self.state_on(day)])

    def _modelled(self, screened: Screened) -> Floats:
        """By epoch, at the coarse wavelengths."""
        posterior, epochs, state = screened.solutions[0], self._epochs, screened.solutions[0].gaussian.mean
        viewings = list(map(self.viewing, epochs.days))
        references = list(dict.fromkeys(view.reference_angles for view in viewings))
        rays = [Ray(self._path, view.angles, age) for view, age in zip(viewings, epochs.ages, strict=True)]
        forward = ForwardModel(
            self._windows.coarse.optical, rays + [Ray(self._path, angles, 0.0) for angles in references]
        )
        thickness_nm = np.vstack(
            [posterior.prior.thickness_nm(state), *[epochs.profile.reference_nm] * len(references)]
        )
        values = forward.value(posterior.prior.coefficients(state), thickness_nm)
        return values[: len(rays)] - values[[len(rays) + references.index(view.reference_angles) for view in viewings]]

    def _known(self, epoch: int) -> Floats:
        wavelength_nm = np.r_[self._windows.model.wavelength_nm, self._pmd_nm]
        effects = self._instrument[epoch] * np.ones(self._windows.bins.counts.size)
        return self._windows.coarse.to_pixels(self._optics[epoch], wavelength_nm) + self._by_column(effects)

    def _by_column(self, by_bin: Floats) -> Floats:
        bins = self._windows.bins
        smoothed = np.flatnonzero(~bins.infrared)
        nearest = smoothed[np.abs(bins.centre_nm[smoothed] - self._pmd_nm[:, None]).argmin(axis=1)]
        return np.concatenate([bins.to_pixels(by_bin), by_bin[..., nearest]], axis=-1)

    def _measured(self, observation: Observation) -> Floats:
        pmds = np.nan * self._pmd_nm if observation.pmd_mfactor is None else -np.log(observation.pmd_mfactor)
        reference, profile = self._windows.model.cleaned_references[observation.state], self._windows.profile
        # Beyond a channel's last lit pixel the measurement has been extrapolated, which is better than holding it.
        usable = reference.lit | (reference.lit[reference.extrapolated_from] & ~profile.blind)
        return np.r_[np.where(usable, observation.log_response(profile), np.nan), pmds]

    def _bridged(self, values: Floats) -> Floats:
        """A pixel that has no value on any day lies on the line between its neighbours. A band follows the model."""
        for span in map(self._windows.profile.pixels_of, self._windows.profile.spectral_channels):
            values[span] = bridge(values[span], self._has_values[span]) if self._has_values[span].any() else 0.0
        return values

    def _regressors(self, day: float, is_measured: bool = False) -> Floats:
        """A level, the steps, and each disturbed measurement's own value. A source's step is not the instrument's."""
        steps = [change.course(day) * (is_measured or change.state is None) for change in self._changes]
        when, instrument = date.fromordinal(int(day)), self._windows.model.instrument
        noon = datetime.combine(when, instrument.profile.state(self.state_on(day)).time_utc, UTC)
        is_disturbed = day in self._days or instrument.is_disturbed(instrument.profile.orbit_at(noon), when)
        shares = (np.interp(day, self._days, np.arange(self._days.size) == number) for number in self._disturbed)
        return np.array([1.0, *steps, *(value * is_disturbed for value in shares)])


def _mended(days: Floats, residual: Floats, disturbed: Sequence[int]) -> Floats:
    """Without gaps and spikes. A disturbed measurement lacks the ice, and so mends no other."""
    mended, others = without_spikes(filled(days, residual)), np.delete(np.arange(days.size), disturbed)
    if disturbed:
        mended[others] = without_spikes(filled(days[others], residual[others]))
    return mended


def _square_shift(observation: Observation) -> float:
    """In pixels, as the mean over the channels that were aligned."""
    shifts = observation.cleaning.drift_pixels if observation.cleaning else np.zeros(0)
    return float(np.nansum(shifts**2) / max(np.isfinite(shifts).sum(), 1))
