"""The slit function of any spectrometer, whose width is unknown and whose wavelengths may be off."""

from dataclasses import replace

import numpy as np

from mfactor.errors import InputError
from mfactor.science.isrf.reference import SolarReference, segment_for
from mfactor.science.isrf.retrieval import IsrfOptions, Line, LineFit, LineResult, Spectrum, fit_line
from mfactor.science.isrf.shapes import FWHM_PER_SIGMA, ShapeName

# The largest error of the wavelength calibration that is searched for.
MAX_SHIFT_NM = 1.0
# The pixels in a window: more make the convolution slow, and fewer do not determine a fit.
MAX_PIXELS, MIN_PIXELS = 1000, 8
# The first guess's grid of widths, from undersampled to much oversampled, in steps of a quarter.
WIDTHS_IN_PIXELS = np.geomspace(1, 40, 17)
# Its grid of shifts: the points in a FWHM, and a bound on their number to either side.
SHIFTS_PER_WIDTH, MAX_SHIFTS = 5, 1000
# A parabola in ln(signal) takes up the instrument's response.
CONTINUUM_TERMS = 3
# A floor, relative to the reference's mean, that keeps the logarithm finite.
MIN_IRRADIANCE = 1e-6


def fit_window(
    spectrum: Spectrum,
    channel: int,
    window_nm: tuple[float, float],
    shape: ShapeName,
    reference: SolarReference,
    options: IsrfOptions,
) -> LineFit:
    nm = spectrum.wavelength_nm
    used = (nm >= window_nm[0]) & (nm <= window_nm[1]) & spectrum.healthy & (spectrum.signal > 0)
    if used.sum() > MAX_PIXELS:
        raise InputError(f"the window {window_nm[0]:g}:{window_nm[1]:g} has over {MAX_PIXELS:,} points; split it")
    if used.sum() < MIN_PIXELS:
        return LineFit(LineResult(channel, window_nm, shape, "too_few_pixels" if used.any() else "not_measured"))
    if not (start := _first_guess(Spectrum(nm[used], spectrum.signal[used], used[used]), reference)):
        return LineFit(LineResult(channel, window_nm, shape, "not_covered"))
    (fwhm_nm, shift_nm), step_nm = start, float(np.median(np.diff(nm[used])))
    line = Line(channel, (window_nm[0] + shift_nm, window_nm[1] + shift_nm), shape, fwhm_nm)
    options = replace(options, shift_limit_pixels=max(options.shift_limit_pixels, fwhm_nm / 2 / step_nm))
    fit = fit_line(replace(spectrum, wavelength_nm=nm + shift_nm), line, reference, options)
    total_shift_nm = None if fit.result.shift_nm is None else fit.result.shift_nm + shift_nm
    return replace(fit, result=replace(fit.result, window_nm=window_nm, shift_nm=total_shift_nm))


def _first_guess(spectrum: Spectrum, reference: SolarReference) -> tuple[float, float] | None:
    """The width and the shift of the Gaussian that fits best, from a grid of both."""
    from scipy.ndimage import gaussian_filter1d

    nm, logs, trials = spectrum.wavelength_nm, np.log(spectrum.signal), []
    continuum = np.vander((nm - nm.mean()) / np.ptp(nm), CONTINUUM_TERMS)
    for fwhm_nm in WIDTHS_IN_PIXELS * np.median(np.diff(nm)):
        if segment := segment_for(reference, (nm[0] - MAX_SHIFT_NM, nm[-1] + MAX_SHIFT_NM), fwhm_nm) or segment_for(
            reference, (nm[0], nm[-1]), fwhm_nm
        ):
            convolved = gaussian_filter1d(segment.irradiance, fwhm_nm / FWHM_PER_SIGMA / segment.step_nm)
            each_side = min(int(SHIFTS_PER_WIDTH * MAX_SHIFT_NM / fwhm_nm), MAX_SHIFTS) + 1
            shifts = np.linspace(-MAX_SHIFT_NM, MAX_SHIFT_NM, 2 * each_side + 1)
            misfit = logs - np.log(
                np.maximum(np.interp(nm + shifts[:, None], segment.wavelength_nm, convolved), MIN_IRRADIANCE)
            )
            costs = np.abs(misfit - misfit @ np.linalg.pinv(continuum).T @ continuum.T).mean(axis=1)
            trials.append((costs.min(), float(fwhm_nm), float(shifts[costs.argmin()])))
    return min(trials)[1:] if trials else None
