"""The ratio of a spectrum to its reference, aligned in wavelength, with particle hits and dropouts removed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science import constants as const
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.spectra.distance import distance_factor
from mfactor.science.spectra.hits import Neighbourhood
from mfactor.science.spectra.preprocess import block_medians, bridge, masked_line_pixels, preprocess
from mfactor.science.spectra.shift import REACH_PIXELS, LinePattern
from mfactor.science.spectra.simple import SimpleMfactor, burn_in_corrected, check_pair, simple_mfactor
from mfactor.science.statistics import on_line

# A straight line through fewer pixels would be noisier at its end than one pixel is.
MIN_LINE_PIXELS = 9
# Every eighth pixel gives a channel's median well enough to find dropouts.
MEDIAN_STEP_PIXELS = 8


@dataclass(frozen=True, eq=False)
class CleanRatio:
    """`log_response` is ln(signal / reference) before smoothing, with `noise` as its 1 sigma.

    Both are NaN at pixels with no valid signal. `shift_pixels` is by channel, and NaN without solar lines to
    align on. `mended` are the pixels from which a hit was removed, and `excess` the size of each hit in ln(signal).
    """

    simple: SimpleMfactor
    log_response: Floats
    noise: Floats
    shift_pixels: Floats
    mended: Integers
    excess: Floats


@dataclass(frozen=True, eq=False)
class Reference:
    """A reference measurement, with all that cleaning computes once for it."""

    measurement: Measurement
    instrument: Instrument

    def ratio(self, measurement: Measurement) -> CleanRatio:
        check_pair(measurement, self.measurement)
        profile, (log_ratio, present) = self.instrument.profile, self._log_ratio(measurement)
        if (spoilt := self._dropouts(measurement, present)).any():
            return _without(self, spoilt.tobytes()).ratio(measurement)
        shift_term, shift_pixels = np.zeros(profile.pixels), np.full(len(profile.channels), np.nan)
        for number, (span, pattern) in self._patterns.items():
            shift_term[span], shift_pixels[number] = pattern.fit(log_ratio[span])
        noise, excess = self._hits(log_ratio - shift_term, present)
        if pulled := {
            n: span for n, (span, _) in self._patterns.items() if np.abs(excess[span]).max() > const.PULLING_HIT
        }:
            # A fit that hits have pulled has false ones too, so they are taken from the ratio as it was.
            spared = np.abs(self._hits(log_ratio, present)[1]) <= const.PULLING_HIT
            for number, span in pulled.items():
                pattern = self._pattern(span, spared[span]) or self._patterns[number][1]
                shift_term[span], shift_pixels[number] = pattern.fit(log_ratio[span])
            noise, excess = self._hits(log_ratio - shift_term, present)
        log_ratio -= shift_term
        signal = np.where(present, measurement.signal * np.exp(-shift_term - excess), np.nan)
        simple = simple_mfactor(replace(measurement, signal=signal), self.measurement, self.instrument)
        missing = simple.missing & (self.lit | ~self.instrument.present(self.measurement))
        simple = replace(simple, missing=missing | (missing[self.extrapolated_from] & ~profile.blind))
        exponent = profile.state(measurement.state).distance_exponent
        log_ratio += np.log(distance_factor(measurement.time, self.measurement.time, exponent)) - excess
        simple = replace(simple, values=self._with_sloping_ends(self._centred(simple), log_ratio, present))
        mended = np.flatnonzero(excess)
        return CleanRatio(simple, np.where(present, log_ratio, np.nan), noise, shift_pixels, mended, excess[mended])

    def _dropouts(self, measurement: Measurement, present: Mask) -> Mask:
        """Those of a ratio's dropouts that are the reference's, which leaves its neighbours there.

        They would pass for solar lines, and spoil the shift of the pixels beside them.
        """
        if (lost := self.lit & ~present).any():
            lost &= self.instrument.healthy_pixels(measurement) & (measurement.signal > 0)
        if not lost.any():
            return lost
        return lost & (np.abs(self._log_signal - bridge(self._log_signal, present)) > np.log(const.DROPOUT_FACTOR) / 2)

    def _hits(self, log_ratio: Floats, present: Mask) -> tuple[Floats, Floats]:
        """The noise of each pixel, and the size of its hit."""
        profile, excess = self.instrument.profile, np.zeros(log_ratio.size)
        noise = np.where(profile.bands & self.lit, profile.state(self.measurement.state).band_noise, np.nan)
        if around := self._neighbourhood:
            noise[around.pixels] = around.noise(log_ratio[around.pixels])
            excess[around.pixels] = around.excess(log_ratio[around.pixels], noise[around.pixels])
        return noise, excess * (present & ~self._masked)

    def _centred(self, simple: SimpleMfactor) -> Floats:
        """A ratio of smoothed signals holds at the centroid of their light. On a steep loss, the lines would show."""
        mfactor = simple.values.copy()
        for pixels, centroids in self._centroids:
            if (known := simple.reliable[pixels]).any():
                usable = pixels[known]
                mfactor[usable] = np.exp(np.interp(usable, centroids[known], np.log(mfactor[usable])))
        return mfactor

    @cached_property
    def _centroids(self) -> list[tuple[Integers, Floats]]:
        """Of the lit pixels of each smoothed channel."""
        profile, signal, pixel = self.instrument.profile, self.measurement.signal, np.arange(self.lit.size)
        moment, light = (preprocess(values, self.lit, self._masked, profile) for values in (signal * pixel, signal))
        spans = (profile.pixels_of(channel) for channel in profile.spectral_channels if channel.smoothed)
        return [(lit, moment[lit] / light[lit]) for span in spans if (lit := pixel[span][self.lit[span]]).size]

    def _with_sloping_ends(self, mfactor: Floats, log_ratio: Floats, present: Mask) -> Floats:
        """Smoothing is one-sided at a channel's end, and flattens a steep m-factor. A line keeps the slope."""
        for ends, support in self._checked_ends:
            if present[support].all():
                line = on_line(support, log_ratio[support], ends)
                mfactor[ends] = np.clip(np.exp(-line), *self.instrument.profile.mfactor_limits)
        return mfactor

    @cached_property
    def _checked_ends(self) -> list[tuple[Integers, Integers]]:
        """For each channel's end, the checked pixels where smoothing is one-sided, and the pixels to fit a line to."""
        profile, checked_ends = self.instrument.profile, []
        width = profile.smoothing_pixels
        for channel in (channel for channel in profile.spectral_channels if channel.smoothed):
            span, (first, last) = profile.pixels_of(channel), channel.check_pixels
            lit, bright = (span.start + np.flatnonzero(mask[span]) for mask in (self.lit, self._bright))
            for step in (1, -1) if lit.size > 2 * (count := max(width, MIN_LINE_PIXELS)) else ():
                support = lit[::step][:count]
                ends = bright[(step * bright < step * support[width // 2]) & (first <= bright) & (bright <= last)]
                checked_ends += [(ends, support)] if ends.size else []
        return checked_ends

    def _log_ratio(self, measurement: Measurement) -> tuple[Floats, Mask]:
        """ln(signal / reference), interpolated over the pixels without a value, and the mask of those with one."""
        profile, signal = self.instrument.profile, burn_in_corrected(measurement, self.instrument)
        present = self.lit & self.instrument.healthy_pixels(measurement) & (signal > 0)
        log_ratio = np.log(np.where(present, signal, 1.0)) - self._log_signal
        for span in map(profile.pixels_of, profile.spectral_channels):
            if (sample := np.sort(log_ratio[span][present[span]][::MEDIAN_STEP_PIXELS])).size:
                distance = np.abs(log_ratio[span] - sample[sample.size // 2])
                far = present[span] & (distance >= np.log(const.DROPOUT_FACTOR))
                if far.any():
                    pixels = span.start + np.flatnonzero(present[span])
                    run = np.cumsum(np.abs(np.diff(log_ratio[pixels], prepend=0.0)) > np.log(const.GRADUAL_FACTOR))
                    present[pixels] = np.isin(run, run[~far[pixels - span.start]])
                log_ratio[span] = bridge(log_ratio[span], present[span])
        return log_ratio, present

    @cached_property
    def lit(self) -> Mask:
        """The pixels that have an m-factor of their own. Those at a channel's ends may lack light, or neighbours."""
        lit = self._bright.copy()
        for span, _ in self._patterns.values():
            pixels = np.flatnonzero(lit[span])
            lit[span][np.r_[pixels[:REACH_PIXELS], pixels[-REACH_PIXELS:]]] = False
        return lit

    @cached_property
    def extrapolated_from(self) -> Integers:
        """For a pixel beyond its channel's lit ones, the nearest of those. For any other, itself."""
        profile, source = self.instrument.profile, np.arange(self.lit.size)
        for span in map(profile.pixels_of, profile.spectral_channels):
            if (lit := source[span][self.lit[span]]).size:
                source[span] = source[span].clip(lit[0], lit[-1])
        return source

    @cached_property
    def _bright(self) -> Mask:
        profile, signal = self.instrument.profile, self.measurement.signal
        healthy = self.instrument.healthy_pixels(self.measurement)
        bright = healthy & (signal > np.fmax(const.DEAD_SHARE * block_medians(np.where(healthy, signal, np.nan)), 0.0))
        for span in map(profile.pixels_of, profile.channels):
            pixels = span.start + np.flatnonzero(healthy[span])
            for end in (pixels[: const.END_PIXELS], pixels[::-1][: const.END_PIXELS]) if pixels.size else ():
                dark = np.flatnonzero(signal[end] < const.DARK_SHARE * np.median(signal[end]))
                # The dark end reaches only as far as most of its pixels are dark, not to a lone dead pixel further in.
                dark = dark[2 * np.arange(1, dark.size + 1) > dark]
                bright[end[: dark.max(initial=-1) + 1]] = False
        return np.where(profile.bands, healthy & (signal > 0), bright)

    @cached_property
    def _log_signal(self) -> Floats:
        return np.log(np.where(self.lit, burn_in_corrected(self.measurement, self.instrument), 1.0))

    @cached_property
    def _masked(self) -> Mask:
        profile = self.instrument.profile
        is_solar = profile.state(self.measurement.state).is_solar
        return masked_line_pixels(self.measurement.wavelength_nm, profile) & is_solar

    @cached_property
    def _neighbourhood(self) -> Neighbourhood | None:
        profile = self.instrument.profile
        spectral = self.lit & ~profile.bands
        return Neighbourhood.of(self.measurement.signal, spectral, profile) if spectral.any() else None

    @cached_property
    def _patterns(self) -> dict[int, tuple[slice, LinePattern]]:
        """The line pattern of each smoothed channel. In the others, pixel-to-pixel variation hides the lines."""
        profile, patterns = self.instrument.profile, {}
        for number, channel in enumerate(profile.channels if profile.state(self.measurement.state).is_solar else ()):
            span = profile.pixels_of(channel)
            if channel.smoothed and not channel.is_band and (pattern := self._pattern(span)):
                patterns[number] = span, pattern
        return patterns

    def _pattern(self, span: slice, used: Mask | bool = True) -> LinePattern | None:
        lit = self._bright[span]
        return LinePattern.of(self.measurement.signal[span], lit, lit & ~self._masked[span] & used)


@lru_cache(maxsize=8)
def _without(reference: Reference, pixels: bytes) -> Reference:
    """The mask is nearly always the same, and comes as bytes so that it can be part of the key."""
    signal = np.where(np.frombuffer(pixels, dtype=bool), np.nan, reference.measurement.signal)
    return replace(reference, measurement=replace(reference.measurement, signal=signal))


def mended_references(
    references: Mapping[int, Measurement], instrument: Instrument, adjacent_spectra: Sequence[Measurement] = ()
) -> dict[int, Reference]:
    """A hit in a reference would show on every day. Comparing it with the other solar references finds it.

    `adjacent_spectra` are solar spectra of the days around, which serve in the same way. The lamp's reference needs no
    mending, as it serves the fit alone, where every day's ratio is mended.
    """
    cleaned = {state: Reference(measurement, instrument) for state, measurement in references.items()}
    solar = {state: m for state, m in references.items() if instrument.profile.state(state).is_solar}
    for state, reference in solar.items():
        others = [
            m
            for m in (*solar.values(), *adjacent_spectra)
            if m is not reference and m.radiometric == reference.radiometric
        ]
        excess = np.zeros((len(others), reference.signal.size))
        for row, other in zip(excess, others, strict=True):
            ratio = cleaned[state].ratio(replace(other, state=state))
            row[ratio.mended] = -ratio.excess
        # With one other spectrum, only the sign tells which of the two was hit.
        hit = (excess > 0).all(axis=0) | ((excess < 0).all(axis=0) & (len(others) > 1))
        if others and hit.any():
            cleaned[state] = Reference(
                replace(reference, signal=reference.signal * np.exp(-excess.mean(axis=0) * hit)), instrument
            )
    return cleaned
