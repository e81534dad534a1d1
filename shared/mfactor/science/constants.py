"""The priors and thresholds of the estimator and the gate, by section of the ATBD. `make docs` tabulates them.

Each has its unit, its source and its meaning. Sizes are 1 sigma, and changes those of ten years. The priors that a user
may set are in `instrument.options`, and the scales that multiply these in `model.scales`.
"""

from datetime import timedelta
from typing import Annotated, NamedTuple

# No flight data give it; it was chosen with simulated instruments in view; it follows from its purpose.
ASSUMED, TUNED, CHOICE = "assumed", "tuned", "choice"


class Part(NamedTuple):
    """Of a spectral covariance. Its 1 sigma is `size` times an envelope to the `power`."""

    size: float
    length: float
    power: float = 1.0


Parts = tuple[Part, ...]

# 2. The measurement vector
BIN_PIXELS: Annotated[int, "pixels", CHOICE, "a bin's width up to 300 nm, growing with the wavelength"] = 64
BIN_NM: Annotated[float, "nm", CHOICE, "a bin's greatest width at 300 nm, growing with the wavelength squared"] = 17.0
MIN_BIN_PIXELS: Annotated[int, "pixels", CHOICE, "the least width to which `BIN_NM` narrows a bin"] = 12
MIN_BINS: Annotated[int, "bins", CHOICE, "the fewest bins with which a spectrum can be fitted"] = 4
MAX_BAND_BINS: Annotated[int, "bins", CHOICE, "the most bins for bands; further bands share them"] = 48
INFRARED_BINS: Annotated[int, "bins", CHOICE, "in each unsmoothed (infrared) channel, to fit its ice"] = 3
MIN_SHARE_PRESENT: Annotated[float, "share", CHOICE, "of a bin's pixels, needed for it to have a value"] = 0.9
LEAST_SHARE_LEFT: Annotated[float, "share", TUNED, "of the reference signal, needed to use an unchecked bin"] = 0.05
PERIOD_DAYS: Annotated[int, "days", CHOICE, "a record's averaging period, in which the Sun moves by under 1°"] = 16
MAX_PERIODS: Annotated[int, "periods", CHOICE, "the most in a record; a longer record gets longer periods"] = 240
OUTLIER_DISTANCE: Annotated[float, "medians", CHOICE, "from its epoch's trend, beyond which a day is an outlier"] = 6.0
MIN_OUTLIER: Annotated[float, "ln signal", CHOICE, "margin added to the `OUTLIER_DISTANCE` limit"] = 1e-4
MIN_DAYS_FOR_OUTLIERS: Annotated[int, "days", CHOICE, "the fewest in an epoch for an outlier test"] = 5
STRAY_LIGHT_ERROR: Annotated[float, "share", TUNED, "of the stray light, which counts as noise"] = 0.05

# 4.1 Optical terms
BROAD: Annotated[float, "ln nm", ASSUMED, "correlation length of broad spectral trends"] = 0.6
BAND: Annotated[float, "ln nm", ASSUMED, "correlation length of absorption bands"] = 0.17
FINE: Annotated[float, "ln nm", ASSUMED, "correlation length of fine spectral features"] = 0.07
SMALLEST_MODE: Annotated[float, "share", CHOICE, "default eigenmode cut-off, relative to the largest amplitude"] = 0.003
STAND_IN_ERROR: Annotated[dict[str, float], "ln k; mu2", ASSUMED, "error of a stand-in table"] = {
    "contaminant": 0.7,
    "polarisation": 0.15,
}
ROUGH_TABLE: Annotated[float, "share", ASSUMED, "of `STAND_IN_ERROR`: the error of a rough table"] = 0.1
BAD_TABLE_CHANCE: Annotated[float, "1", ASSUMED, "prior chance each of a rough and of a wrong supplied table"] = 0.005
BAD_DERIVED_CHANCE: Annotated[float, "1", ASSUMED, "chance that a contaminant table from mfactor 1.1 is wrong"] = 0.1
FILM_N: Annotated[Parts, "ln(n - 1)", ASSUMED, "error spectrum of a stand-in film's n, spanning organic films"] = (
    Part(0.35, 2 * BROAD, 0),
    Part(0.12, 2 * BAND),
    Part(0.04, BAND, 2),
)
FILM_K: Annotated[Parts, "ln k", ASSUMED, "error spectrum of a stand-in film's k"] = (
    Part(STAND_IN_ERROR["contaminant"], BROAD, 0),
    Part(0.2, BAND),
    Part(0.03, FINE, 2),
)
FILM_K_SLOPE_VARIANCE: Annotated[float, "1", ASSUMED, "prior variance of k's power-law exponent in wavelength"] = 0.5
BANDS: Annotated[Parts, "1", ASSUMED, "prior spectrum of a film's ultraviolet absorption bands"] = (
    Part(1.0, BAND, 3),
    Part(0.5, FINE, 3),
)
NARROW_BANDS: Annotated[Parts, "1", TUNED, "spectrum of absorption bands down to 30 nm"] = (Part(1.0, FINE / 2, 3),)
BANDS_LN_K: Annotated[float, "ln k", ASSUMED, "size of absorption bands in a film's k"] = 0.1
BANDS_LN_N: Annotated[float, "ln(n - 1)", ASSUMED, "size of absorption bands in a film's n"] = 0.03
MU: Annotated[Parts, "1", ASSUMED, "error spectrum of a grating's mu2, in units of `STAND_IN_ERROR`"] = (
    Part(1.0, BROAD, 0),
    Part(0.7, 1.5 * BAND, 0.5),
    Part(0.15, 1.5 * FINE),
)
MU3_SHARE: Annotated[float, "share", ASSUMED, "mu3's prior error relative to mu2's"] = 0.7
MU_FEATURES: Annotated[Parts, "mu", ASSUMED, "grating anomalies in mu2 and mu3"] = (Part(0.03, 1.5 * FINE, 0.5),)
MU_CHANGE: Annotated[Parts, "mu", "Liebing et al. (2018)", "mu's drift"] = (Part(0.07, BROAD), Part(0.0105, 1.5 * BAND))
BEFORE_REFERENCE_SHARE: Annotated[float, "share", ASSUMED, "of `MU_CHANGE`, reached before the reference day"] = 0.2
DARKENING_LN_K: Annotated[float, "ln k", ASSUMED, "grey darkening of a film by ultraviolet light"] = 0.4
DARKENING_SLOPE: Annotated[float, "ln k / ln nm", ASSUMED, "spectral slope of a film's darkening"] = 0.15
SURFACE_LN_K: Annotated[float, "ln k", ASSUMED, "one surface's departure from the common film, in k"] = 0.3
SURFACE_K_SLOPE: Annotated[float, "ln k / ln nm", ASSUMED, "departure of a surface's or base's k, in slope"] = 0.4
SURFACE_LN_N: Annotated[float, "ln(n - 1)", ASSUMED, "one surface's departure from the common film, in n"] = 0.07
BASE_LN_K: Annotated[float, "ln k", TUNED, "departure of a film's base layer from the rest, in k"] = 0.7
BASE_LN_N: Annotated[float, "ln(n - 1)", TUNED, "departure of a film's base layer from the rest, in n"] = 0.3
BASE_LN_NM: Annotated[float, "ln nm", TUNED, "prior error of the depth of a film's base layer"] = 0.5
OXIDE_NM: Annotated[float, "nm", ASSUMED, "overcoat thickness error, common to all surfaces"] = 3.0
SURFACE_OXIDE_NM: Annotated[float, "nm", ASSUMED, "overcoat thickness error of each surface"] = 0.3
REFERENCE_NM: Annotated[float, "nm", ASSUMED, "film thickness error on the reference day"] = 1.0
FOOTPRINT_PER_DEG: Annotated[float, "1 / degree", ASSUMED, "relative slope of film thickness with incidence"] = 0.002
LINEARITY: Annotated[float, "1", ASSUMED, "how far the detector's exponent is from 1"] = 0.012
STRAY_LIGHT: Annotated[Parts, "share", ASSUMED, "of a channel's mean signal"] = (Part(0.005, BROAD), Part(0.001, BAND))
EMPIRICAL: Annotated[Parts, "ln signal", ASSUMED, "mirror loss that no film explains, 30° from the centre"] = (
    Part(0.01, BROAD),
    Part(0.003, BAND),
)
NEXT_POWER_SHARE: Annotated[float, "share", ASSUMED, "ratio of successive angle powers in bend and `EMPIRICAL`"] = 0.5
AGE_POWERS: Annotated[tuple[tuple[int, float], ...], "power, share", ASSUMED, "age polynomial of optical drifts"] = (
    (1, 1.0),
    (2, 0.4),
    (3, 0.15),
)
SMALLEST_MODE_OF_A_TABLE: Annotated[float, "share", CHOICE, "a window's eigenmode cut-off for supplied tables"] = 0.02
SMALLEST_MODE_OF_BANDS: Annotated[float, "share", CHOICE, "eigenmode cut-off for absorption bands"] = 0.01
SMALLEST_MODE_OF_FEATURES: Annotated[float, "share", CHOICE, "eigenmode cut-off for narrow bands, mu anomalies"] = 0.05
SMALLEST_MODE_OF_CHANGES: Annotated[float, "share", CHOICE, "eigenmode cut-off for `MU_CHANGE` and `EMPIRICAL`"] = 0.03
SMALLEST_MODE_OF_STRAY_LIGHT: Annotated[float, "share", CHOICE, "eigenmode cut-off for stray light"] = 0.1

# 4.2 Thicknesses
RECORD_KNOT_DAYS: Annotated[float, "days", CHOICE, "the least spacing of a record's thickness knots"] = 20.0
RECORD_KNOTS: Annotated[int, "knots", CHOICE, "the most thickness knots in a record"] = 100
LEAST_GROWTH: Annotated[float, "D", CHOICE, "floor on the growth that scales a film's kinks and steps"] = 0.005
JUMP_SHARE: Annotated[float, "share", ASSUMED, "of ten years' growth: a film's step (eq. 11; squared in eq. 21)"] = 0.1
SCATTER_SHARE: Annotated[float, "share", TUNED, "of a film's thickness: its scatter between epochs"] = 0.003
SCATTER_NM: Annotated[float, "nm", TUNED, "thickness scatter added in quadrature to `SCATTER_SHARE`"] = 0.005
LOOSENING: Annotated[float, "factor", TUNED, "widens the likeliest prior on changes of a film's growth rate"] = 30.0

# 4.3 Additive effects
WANDER_SHARE: Annotated[float, "share", ASSUMED, "of ageing, which is not linear in time"] = 0.25
WANDER_DECADES: Annotated[float, "decades", ASSUMED, "correlation time of nonlinear ageing and the solar cycle"] = 0.3
WALK_SHARE: Annotated[float, "share", TUNED, "of ageing, which walks at random"] = 0.1
WALKING_MODES: Annotated[int, "modes", CHOICE, "spectral modes of ageing's random walk; a window's ripple modes"] = 2
LOSS: Annotated[Parts, "1", TUNED, "the spectrum of the bench's loss"] = (Part(1.0, BROAD, 2.25), Part(0.15, BAND, 1.5))
CHANNEL_SHARE: Annotated[float, "share", ASSUMED, "of bench or aperture loss, independent in each channel"] = 0.03
BROAD_MODES: Annotated[int, "modes", CHOICE, "leading spectral modes of a loss, scaled apart from the finer ones"] = 3
FINE_WANDER_SHARE: Annotated[float, "share", TUNED, "of `WANDER_SHARE`, in a loss's fine spectral modes"] = 0.3
EXPECTED_LOSS_SHARE: Annotated[float, "sigma", TUNED, "the prior mean of the bench's and the lamp's loss"] = 0.6
WINDOW_LOSS: Annotated[Parts, "1", ASSUMED, "the spectrum of the loss of a lamp's window"] = (
    LOSS[0],
    Part(0.05, BAND, 1.5),
)
LAMP_WINDOW_SHARE: Annotated[float, "share", ASSUMED, "of `lamp_ageing`: the loss of the lamp's window"] = 0.1
BRIGHTNESS: Annotated[dict[str, float], "ln signal", ASSUMED, "extra jitter by source"] = {"lamp": 0.03, "unknown": 1.0}
ETALON_LEFT_IN_A_BIN: Annotated[float, "share", ASSUMED, "of the etalon, left in a bin of about one fringe"] = 0.4
MIN_AGE: Annotated[float, "decades", CHOICE, "floor on the age that scales the etalon's noise"] = 0.05
FINE_TIME_MODES: Annotated[int, "modes", CHOICE, "a record's time modes for the etalon; solar lines get one fewer"] = 3
TRANSIENT_SHARE: Annotated[float, "share", TUNED, "of the etalon and the solar lines, which is noise"] = 0.3
SUN_NM: Annotated[float, "nm", CHOICE, "wavelength at which `solar_variability` is stated"] = 240.0
SUN_POWER: Annotated[int, "1", TUNED, "exponent with which solar variability falls towards the red"] = 5
SUN_GREY_SHARE: Annotated[float, "share", TUNED, "of `solar_variability`, equal at all wavelengths"] = 0.04
SUN_MAX: Annotated[float, "factor", TUNED, "cap on solar variability's rise from `SUN_NM` to the blue"] = 2.0
SUN: Annotated[Parts, "1", TUNED, "prior spectrum of solar variability"] = (Part(1.0, BROAD), Part(0.3, FINE))
SOLAR_LINE_SHARE: Annotated[float, "share", TUNED, "of solar variability, independent in each bin"] = 0.1
VARIABLE_WINGS_NM: Annotated[float, "nm", TUNED, "1/e half width of extra variability around a masked solar line"] = 7.0
SOLAR_CYCLE_SHARE: Annotated[float, "share", TUNED, "of solar variability: the slow cycle"] = 0.65
SOLAR_REFERENCE_SHARE: Annotated[float, "share", TUNED, "of solar variability: the reference day's offset"] = 0.4
LEFT_BY_INDEX: Annotated[float, "share", TUNED, "of slow solar variability, unexplained by a solar index"] = 0.1
SOLAR_ROTATION_SHARE: Annotated[float, "share", TUNED, "of solar variability: daily scatter without an index"] = 0.8
SUN_LEFT_BY_INDEX: Annotated[float, "share", TUNED, "of solar variability: daily scatter with an index"] = 0.08
ROTATION_MODES: Annotated[int, "modes", CHOICE, "spectral modes of the Sun's daily scatter"] = 10
MIN_OWN_INDEX_RANGE: Annotated[float, "ln signal", ASSUMED, "least range assumed for the spectra's Mg II index"] = 0.04
INDEX_HIT: Annotated[float, "ln signal", TUNED, "excess over its local median that rejects a Mg II index"] = 0.01
INDEX_HIT_DAYS: Annotated[int, "days", CHOICE, "half width of the Mg II index's local median"] = 2
DIFFUSER_PER_DEG: Annotated[float, "1 / degree", "GOME's 2 % a year", "a diffuser's slope in the Sun's angle"] = 0.004
DIFFUSER_BENDING: Annotated[float, "ln signal", ASSUMED, "a diffuser's nonlinear response to the Sun's angle"] = 0.002
DIFFUSER_LENGTH_DEG: Annotated[float, "degrees", ASSUMED, "correlation length of `DIFFUSER_BENDING`"] = 3.0
DIFFUSER_COLOUR: Annotated[Parts, "share", ASSUMED, "coloured part of a diffuser's response to the Sun's angle"] = (
    Part(0.5, BROAD, 0),
    Part(0.1, BAND, 0),
)
RIPPLE: Annotated[float, "ln signal", ASSUMED, "what a bin keeps of a diffuser's speckle"] = 5e-4
RIPPLE_LENGTH_DEG: Annotated[float, "degrees", ASSUMED, "correlation length of a diffuser's speckle"] = 1.2
DISCREPANCY: Annotated[float, "ln signal", ASSUMED, "each path's drift that the model lacks, at 300 nm"] = 0.002
DISCREPANCY_SPECTRUM: Annotated[Parts, "1", ASSUMED, "spectrum of `DISCREPANCY`"] = (Part(0.9, BROAD), Part(0.45, BAND))
DISCREPANCY_WANDER_SHARE: Annotated[float, "share", ASSUMED, "of `DISCREPANCY`, which is not linear in time"] = 0.5
DISCREPANCY_DECADES: Annotated[float, "decades", ASSUMED, "correlation time of nonlinear `DISCREPANCY`"] = 0.15
FREE_GREY: Annotated[float, "ln signal", CHOICE, "wide prior of a state's level or source step, grey part"] = 1.0
FREE_BIN: Annotated[float, "ln signal", CHOICE, "wide prior of a state's level or source step, per bin"] = 0.1
GAIN_GREY: Annotated[float, "ln signal", ASSUMED, "prior of a gain step, grey part"] = 0.1
GAIN_CHANNEL: Annotated[float, "ln signal", ASSUMED, "prior of a gain step, per channel or band"] = 0.03
GAIN_BIN: Annotated[float, "ln signal", ASSUMED, "prior of a gain step, per spectral bin"] = 0.01
GAIN_SMOOTH: Annotated[Parts, "ln signal", ASSUMED, "prior of a gain step, spectrally smooth part"] = (
    Part(0.02, BROAD, 0),
    Part(0.005, BAND, 0),
)
SMALLEST_MODE_IN_TIME: Annotated[float, "share", CHOICE, "eigenmode cut-off for a record's time courses"] = 0.02
SMALLEST_MODE_OF_THE_SUN: Annotated[float, "share", CHOICE, "eigenmode cut-off for solar variability"] = 0.005
SMALLEST_MODE_OF_SEASONS: Annotated[float, "share", CHOICE, "eigenmode cut-off for a diffuser's seasons"] = 0.01
SMALLEST_COARSE_MODE: Annotated[float, "share", CHOICE, "mode cut-off: ripple, gain, discrepancy, solar error"] = 0.05
SMALLEST_MODE_OF_DISCREPANCY: Annotated[float, "share", CHOICE, "eigenmode cut-off for `DISCREPANCY` in time"] = 0.1

# 5. Cost, solver and posterior
NEGLIGIBLE_SHARE: Annotated[float, "share", CHOICE, "of a window's excess cost; a smaller fall stops the solver"] = 0.05
BETTER_BY: Annotated[float, "ln odds", CHOICE, "advantage from which other prior scales are solved in full"] = 0.5
MAX_HYPOTHESES: Annotated[int, "1", CHOICE, "the most sets of prior scales that are solved in turn"] = 8
NEGLIGIBLE_ODDS: Annotated[float, "odds", CHOICE, "below which another prior scale adds no uncertainty"] = 0.01
TABLE_LOG_ODDS: Annotated[float, "ln odds", CHOICE, "evidence against a supplied table that puts it in doubt"] = 5.0
SHORT_RECORD_WIDENING: Annotated[float, "factor", TUNED, "on the posterior 1 sigma of a very short record"] = 2.0

# 6. The record fit
SEARCH_EPOCHS: Annotated[int, "epochs", CHOICE, "used in the search for a record's minima"] = 30
SEARCH_FLOOR: Annotated[float, "ln signal", TUNED, "noise floor in the search for minima, to smooth the cost"] = 0.003
BLURRED_SHARE: Annotated[float, "share", TUNED, "of each value, added as noise in the search's first pass"] = 0.1
FILMS: Annotated[tuple[tuple[float, float], ...], "ln(n - 1), ln k", CHOICE, "first guesses of the film's index"] = (
    (0.0, 0.0),
    (-0.6, -0.8),
    (0.3, 0.8),
)
FILM_GUESS_VARIANCE: Annotated[float, "1", CHOICE, "misfit variance in fitting the index modes to `FILMS`"] = 0.01
BEYOND_COST: Annotated[float, "factor", TUNED, "on the least cost: the limit for a first guess thicker than D"] = 2.0
MAX_STARTS: Annotated[int, "1", CHOICE, "the most first guesses that are followed"] = 5
MAX_START_SIGMAS: Annotated[float, "sigma", CHOICE, "the fastest first-guess growth; 1 sigma is D a decade"] = 4.0
BASE_SHARES: Annotated[tuple[float, ...], "share", TUNED, "of a film: trial base depths; the last is the limit"] = (
    0.25,
    0.5,
    0.85,
)
DEEPEST_BASE_SLACK: Annotated[float, "sigma", CHOICE, "softness of the limit on a base's depth, in prior sigmas"] = 0.05
FOLLOWED_LOG_ODDS: Annotated[float, "ln odds", CHOICE, "behind the best, within which a minimum is followed"] = 25.0
PILOT_EPOCHS: Annotated[int, "epochs", CHOICE, "on which a long record is first fitted"] = 80
NOTABLE_MISFIT: Annotated[float, "ln signal", CHOICE, "from which the report calls a misfit unexplained"] = 5e-4
ORDER_SHARE: Annotated[float, "share", CHOICE, "of the shortest wavelength: least gap of interference orders"] = 1 / 8
ORDER_SIGMAS: Annotated[float, "sigma", CHOICE, "least thickness difference between two interference orders"] = 2.0
ORDER_LOG_ODDS: Annotated[float, "ln odds", CHOICE, "behind the best, within which an interference order is kept"] = 5.0
FIRST_FLOOR: Annotated[float, "ln signal", CHOICE, "starting noise floor, so that a poor start has no outliers"] = 5e-4
NOISE_ROUNDS: Annotated[int, "1", CHOICE, "the most iterations of a record's noise estimate"] = 5
LINEAR_ROUNDS: Annotated[int, "1", TUNED, "the most linearised fits that widen the noise before a solution"] = 3
SMALLEST_FLOOR: Annotated[float, "ln signal", ASSUMED, "lower limit of a bin's fitted noise floor"] = 2e-5
GROSS_SPIKE: Annotated[float, "ln signal", CHOICE, "the smallest spike that is downweighted before any fit"] = 0.01
SPIKE_RUN: Annotated[int, "values", TUNED, "half width of the running median that finds spikes before a fit"] = 3
OUTLYING_MISFIT: Annotated[float, "factor", TUNED, "on the usual mean square misfit, for an outlier"] = 5.0
OUTLYING_SHARE: Annotated[float, "share", TUNED, "of a bin's values; if more are outliers, all are downweighted"] = 0.1
OUTLYING_LEVEL: Annotated[float, "sigma", CHOICE, "of jitter, beyond which a spectrum's level is an outlier"] = 4.0
OUTLYING_BAND: Annotated[float, "sigma", TUNED, "outlier limit for one value, in an instrument of bands only"] = 3.5
LEFT_OUT_DAYS: Annotated[int, "days", CHOICE, "the most that cross-validation leaves out"] = 10
LEFT_OUT_EVERY: Annotated[int, "days", CHOICE, "cross-validation leaves out at most one day in this many"] = 4
JUMP_SIGMAS: Annotated[float, "sigma", TUNED, "from which a jump in a record is screened"] = 4.0
MAX_JUMPS: Annotated[int, "1", CHOICE, "the most jumps in a record that are screened for events"] = 8
NESTED: Annotated[int, "1", TUNED, "nested differences across a gap in a series; the smallest is its jump"] = 3
RATE_GAPS: Annotated[int, "gaps", TUNED, "to each side of a jump, whose median gives the usual rate"] = 6
MAX_USUAL_GAP_DAYS: Annotated[int, "days", CHOICE, "a state measured more rarely is not searched for jumps"] = 45
JUMP_REACH: Annotated[timedelta, "days", CHOICE, "least reach of screening to each side of a jump"] = timedelta(days=60)
JUMP_REACH_MEASUREMENTS: Annotated[int, "1", CHOICE, "least reach of screening around a jump, in measurements"] = 4
INDEX_ERROR: Annotated[float, "share", TUNED, "of a solar index's range: its error, damping pixels' response"] = 0.08
SEASON_LENGTHS_DEG: Annotated[tuple[float, ...], "deg", ASSUMED, "trial correlation lengths of diffuser seasons"] = (
    0.5,
    1.0,
    2.0,
    4.0,
    16.0,
)
SEASON_SIZES: Annotated[
    tuple[float, ...], "scatters", CHOICE, "trial priors of a pixel's diffuser seasons, over its noise"
] = (0.0, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
AGEING_SIZES: Annotated[tuple[float, ...], "scatters", CHOICE, "trial priors of a pixel's ageing"] = (0.3, 3.0, 30.0)
BROAD_SEASON_PIXELS: Annotated[int, "pixels", TUNED, "smoothing width that splits broad from fine seasons"] = 129
FLAW_SIGMAS: Annotated[float, "sigma", TUNED, "beyond which a pixel's median residual is its reference's flaw"] = 3.0
SPIKE_ONSET_SIGMAS: Annotated[float, "sigma", TUNED, "beyond `SPIKE_SIGMAS`, over which spike removal phases in"] = 3.0
COMPANION_SHARE: Annotated[float, "share", CHOICE, "of a diffuser's epochs: least overlap with a comparison path"] = 0.7
MAX_COUNT: Annotated[float, "days", ASSUMED, "the greatest weight of an epoch in the fit of pixels' seasons"] = 4.0

# 7. The running estimate
WINDOW_BEFORE: Annotated[timedelta, "days", CHOICE, "window's reach before the first day wanted"] = timedelta(days=105)
WINDOW_AFTER: Annotated[timedelta, "days", TUNED, "window's reach after the last day wanted"] = timedelta(days=35)
MIN_EARLIER_POINTS: Annotated[int, "1", CHOICE, "earlier measurements a window seeks of each path with a residual"] = 3
WINDOW_REACH: Annotated[timedelta, "days", CHOICE, "window's limit for paths without a residual"] = timedelta(days=366)
WINDOW_FLOOR: Annotated[float, "ln signal", TUNED, "a bin's noise floor without an instrument model"] = 1e-4
INFRARED_FLOOR: Annotated[float, "ln signal", TUNED, "extra noise floor of an infrared bin"] = 1e-3
UNCLEANED_FLOOR: Annotated[float, "ln signal", TUNED, "extra noise floor of an uncleaned spectrum"] = 1e-3
UNCHECKED_SHARE: Annotated[float, "share", TUNED, "of the loss in an unchecked bin, which is noise"] = 0.001
UNCHECKED_SHARE_OF_TABLES: Annotated[float, "share", TUNED, "`UNCHECKED_SHARE` without an instrument model"] = 0.03
SMALLEST_EFFECT: Annotated[float, "ln signal", CHOICE, "a window's mode that adds less is left out"] = 2e-5
THICK_NM: Annotated[float, "nm", TUNED, "first guesses above this may interfere, so thinner ones are tried too"] = 35.0
WINDOW_MODES: Annotated[int, "modes", CHOICE, "the most time modes of a window's effect; doubled for running means"] = 8
WINDOW_SMALLEST: Annotated[float, "share", CHOICE, "eigenmode cut-off for a window's time courses"] = 1e-4
OUTDATED: Annotated[float, "ln signal", TUNED, "model error at 300 nm, a decade beyond the record's end"] = 0.02
FASTEST_RATE: Annotated[float, "D / day", "Bramstedt (2012)", "prior growth rate: SCIAMACHY's fastest month"] = 3e-4
RATE_WALK: Annotated[float, "D / day^1.5", TUNED, "random walk of a film's growth rate"] = 1e-5
RATE_MEMORY_DAYS: Annotated[float, "days", TUNED, "of `RATE_WALK`, already accrued at a window's anchor day"] = 90.0
WINDOW_KNOT_DAYS: Annotated[float, "days", CHOICE, "the usual spacing of a window's thickness knots"] = 7.0
WINDOW_KNOTS: Annotated[int, "knots", CHOICE, "the most thickness knots to each side of a window's anchor day"] = 24
SLACK_NM: Annotated[float, "nm", TUNED, "prior of a window's thickness offset from the instrument model"] = 0.5
WRONG_SHARE: Annotated[float, "share", TUNED, "of a thickness change extrapolated beyond the record: its error"] = 0.5
ICE: Annotated[float, "ln signal", ASSUMED, "prior of the ice's loss, and of each term of its return"] = 0.3
ICE_A_MONTH: Annotated[float, "ln signal", ASSUMED, "prior of the ice's trend in a month"] = 0.02
ICE_WALK: Annotated[float, "ln signal", TUNED, "the ice's random walk in a month; more would hide a ramp"] = 0.0005
ICE_RETURN_DAYS: Annotated[tuple[float, ...], "days", TUNED, "time constants of the ice's return"] = (4.0, 10.0, 25.0)
ICE_SLOPE_SHARE: Annotated[float, "share", ASSUMED, "of a channel's ice loss, independent in each bin"] = 0.2
ICE_BY_PATH: Annotated[float, "ln signal", TUNED, "prior of one path's offset from the common ice loss"] = 0.02
WANDERING_SHARE: Annotated[float, "share", "tuned on a flight record", "of the floor: least running-mean noise"] = 0.5
LEFT_SHARE: Annotated[float, "share", "tuned on a flight record", "of running means' variance, taken as white"] = 0.01
ALIKE: Annotated[int, "values", "tuned on a flight record", "over which the `LEFT_SHARE` noise is correlated"] = 7
UNIT_DAYS: Annotated[float, "days", CHOICE, "in which a pixel's process of size 1 drifts by its noise"] = 30.0
WANDERED_DAYS: Annotated[float, "days", TUNED, "of random walk in a pixel's slope before its series starts"] = 300.0
MIXTURES: Annotated[tuple[tuple[float, float], ...], "walk, trend", TUNED, "weights in a pixel's trial processes"] = (
    (1.0, 0.0),
    (0.0, 1.0),
    (0.1, 1.0),
)
STATED_NOISE_VALUES: Annotated[float, "values", CHOICE, "weight of the stated noise in a pixel's noise estimate"] = 3.0
POOLING_ROUNDS: Annotated[int, "1", CHOICE, "empirical Bayes iterations of a channel's prior on pixel processes"] = 3
SPIKE_SIGMAS: Annotated[float, "sigma", CHOICE, "beyond both neighbours, from which a value is a spike"] = 6.0
MIN_SPIKE_VALUES: Annotated[int, "values", CHOICE, "the fewest in a series for a spike test"] = 6
MIMICKED_EARTH: Annotated[float, "ln signal", CHOICE, "1 sigma misfit of version 8's film, on the Earth path"] = 6e-4
MIMICKED_OTHERS: Annotated[float, "ln signal", CHOICE, "1 sigma misfit of version 8's film, on other paths"] = 2.5e-3
MIMICKED_POLARISED: Annotated[float, "ln signal", CHOICE, "1 sigma misfit of version 8's film, polarised"] = 2.5e-2
EARTH_POLARISATION: Annotated[float, "share", ASSUMED, "typical polarisation of Earth light, for version 8's fit"] = 0.3
EQUIVALENT_THICKNESS: Annotated[float, "ln nm", CHOICE, "prior of version 8's thicknesses about the fitted ones"] = 0.3

# 8. Screening
LOG_PRIOR: Annotated[dict[str, float], "ln odds", TUNED, "prior of each kind of anomaly"] = {
    "outlier": 0,
    "gain": -2,
    "stretch": -2.5,
    "source": -3,
    "reference": -3,
    "film": -6,
}
RAMP_LOG_PRIOR: Annotated[float, "ln odds", TUNED, "added to `LOG_PRIOR` for a ramp"] = -2.0
RAMP_EVERY: Annotated[int, "days", CHOICE, "spacing of a ramp's trial starts, in measured days"] = 5
EDGE_LOG_ODDS: Annotated[float, "ln odds", TUNED, "from which an anomaly is tried as the edge of a bad stretch"] = 2.0
SHAPE_SIZE: Annotated[float, "ln signal", TUNED, "prior of each spectral shape of an anomaly"] = 0.02
FILM_STEP_NM: Annotated[float, "nm", TUNED, "prior of an anomalous step or ramp in film thickness"] = 1.0
COLOUR_SHARE: Annotated[float, "share", TUNED, "of `SHAPE_SIZE`, for coloured shapes in a nearly grey anomaly"] = 0.15
CHANNEL_SHAPES: Annotated[int, "shapes", CHOICE, "the most channels or bands for each to get an anomaly shape"] = 24
BROAD_SHAPES: Annotated[int, "shapes", CHOICE, "smooth spectral shapes tried for an anomaly"] = 3
WORST_BINS: Annotated[int, "shapes", CHOICE, "worst-fitting bins, each tried as an anomaly's shape"] = 3
MIN_SCATTER_VALUES: Annotated[int, "values", CHOICE, "the fewest innovations whose scatter may widen the noise"] = 100
CLEAR_LOG_ODDS: Annotated[float, "ln odds", TUNED, "from which an anomaly is accepted; chance gives none"] = 10.0
SMALLEST_ANOMALY: Annotated[float, "ln signal", CHOICE, "least anomaly fitted; less cannot put 0.5 % in a file"] = 1e-3
RIVAL_LOG_ODDS: Annotated[float, "ln odds", CHOICE, "within which another kind of anomaly stays possible"] = 3.0
SCREENING_ROUNDS: Annotated[int, "1", CHOICE, "the most rounds of accepting anomalies and refitting"] = 10
OUTLIER_SHARE: Annotated[float, "share", CHOICE, "of the top log odds; outliers above it go in the same round"] = 0.1
ROOM: Annotated[float, "factor", CHOICE, "widens the prior of an accepted step or ramp for the refit"] = 5.0
NOTABLE: Annotated[float, "ln signal", CHOICE, "from which a lasting change is reported"] = 0.003
NOTABLE_FILM: Annotated[float, "ln signal", TUNED, "from which a film's step is reported"] = 0.005
NOTABLE_UNCHECKED: Annotated[float, "ln signal", TUNED, "from which a change in unchecked bins is reported"] = 0.01
ICE_SETTLING_DAYS: Annotated[int, "days", ASSUMED, "after a decontamination, in which ice returns quickly"] = 56
REPEATED: Annotated[float, "ln signal", "single precision", "within which a value counts as repeated"] = 3e-7
FROZEN_CHANCE: Annotated[float, "1", CHOICE, "chance below which a band's run of repeats counts as frozen"] = 1e-5
SAME_EXCESS: Annotated[float, "share", TUNED, "within which a hit recurs in a neighbouring spectrum, so is real"] = 0.3
NEIGHBOUR_GAP: Annotated[timedelta, "days", CHOICE, "the most between neighbouring measurements"] = timedelta(days=16)
CHI_SQUARE_SIGMAS: Annotated[float, "sigma", TUNED, "excess of chi-square that puts an estimate in doubt"] = 10.0
TENSION_SIGMAS: Annotated[float, "sigma", TUNED, "of an effect from its prior, which puts an estimate in doubt"] = 8.0

# 9. The uncertainty
SOLAR_CONTINUUM_SLOPE: Annotated[float, "1", "Planck", "fall of ln(photons) with ln(wavelength) at 1.6 µm"] = 2.0
SOLAR_LINE_SLOPE: Annotated[float, "ln signal a pixel", "TSIS-1", "rms slope of solar lines in channels 6-8"] = 0.013

# 10. Earth views
VIEW_PERIOD_DAYS: Annotated[int, "days", CHOICE, "averaging period of Earth views"] = 30
VIEW_PERIODS: Annotated[int, "periods", CHOICE, "the most for Earth views; a longer record gets longer periods"] = 60
SCAN_PARTS: Annotated[int, "1", CHOICE, "the most angle intervals into which a scan is divided"] = 6
OUTLYING_VIEW: Annotated[float, "medians", CHOICE, "residual beyond which an Earth view is an outlier"] = 5.0
MIN_VIEWS: Annotated[int, "views", CHOICE, "the fewest in a normal point for an outlier test"] = 5
DRIFT_KNOT_DAYS: Annotated[float, "days", CHOICE, "of Earth views for each knot in the drift between angles"] = 240.0
DRIFT_KNOTS: Annotated[int, "knots", CHOICE, "the most inner knots in the drift between scan angles"] = 8
MAX_COMPONENTS: Annotated[int, "1", CHOICE, "the most principal components of Earth views' noise"] = 3
MIN_FREEDOM: Annotated[int, "1", CHOICE, "degrees of freedom below which a target's stated noise is added"] = 20
OUTLYING_POINT: Annotated[float, "sigma", CHOICE, "from which a normal point of Earth views is an outlier"] = 4.0
SCENE_FLOOR: Annotated[float, "ln signal", ASSUMED, "noise floor of a normal point of Earth views"] = 1e-4
UNKNOWN_STOKES: Annotated[dict[str, float], "1", ASSUMED, "prior of a scene's unknown q or u"] = {"q": 0.3, "u": 0.05}

# 11. Cleaning
DEAD_SHARE: Annotated[float, "share", CHOICE, "of the local median; a darker reference pixel counts as dead"] = 0.01
DARK_SHARE: Annotated[float, "share", CHOICE, "of the median at a channel's end; darker end pixels are unlit"] = 0.05
END_PIXELS: Annotated[int, "pixels", CHOICE, "at each end of a channel, tested against `DARK_SHARE`"] = 40
DROPOUT_FACTOR: Annotated[float, "factor", CHOICE, "from its channel's median ratio, making a pixel a dropout"] = 30.0
GRADUAL_FACTOR: Annotated[float, "factor", CHOICE, "a pixel reached by smaller spectral steps is no dropout"] = 1.5
PULLING_HIT: Annotated[float, "ln signal", TUNED, "from which a hit is left out of the wavelength shift's fit"] = 0.05
DRIFT_STEPS: Annotated[int, "1", CHOICE, "iterations of the wavelength shift's fit"] = 4
CLIP_MEAN_MISFITS: Annotated[float, "means", TUNED, "at which the wavelength shift's fit clips absolute misfits"] = 4.0
FIRST_CLIP: Annotated[float, "ln signal", TUNED, "lowest clipping limit in the wavelength shift's first step"] = 0.02
MIN_DIFFERENCES: Annotated[int, "1", TUNED, "second differences needed to fit a channel's shift: ten a term"] = 60
MAX_UNCERTAINTY_PIXELS: Annotated[float, "pixels", CHOICE, "a less certain wavelength shift is not fitted"] = 0.03
TYPICAL_NOISE: Annotated[float, "ln signal", CHOICE, "noise assumed for `MAX_UNCERTAINTY_PIXELS`"] = 1e-3
HIT_SIGMAS: Annotated[float, "sigma", CHOICE, "from the local median, beyond which a pixel has a particle hit"] = 6.0
MIN_HIT: Annotated[float, "ln signal", CHOICE, "the smallest particle hit; less is harmless once smoothed"] = 0.01
DEAD_RESPONSE: Annotated[float, "share", CHOICE, "of its bright neighbours' signal, below which a pixel is dead"] = 0.1
MIN_ERRATIC: Annotated[float, "ln signal", CHOICE, "least departure of an erratic pixel from its neighbours"] = 0.02
ERRATIC_SCATTERS: Annotated[float, "medians", CHOICE, "least departure of an erratic pixel, over the usual one"] = 8.0
BAD_SHARE: Annotated[float, "share", CHOICE, "of the spectra; a pixel flagged in more is listed as bad"] = 0.25
IN_A_ROW: Annotated[int, "flags", CHOICE, "in a row, or equal evidence, needed to list a pixel as bad"] = 3
RECOVERY_CHANCE: Annotated[float, "1", CHOICE, "a less likely run of good spectra ends a pixel's fault"] = 0.01

# 13. The verdict
WARNING_ERROR: Annotated[float, "share", CHOICE, "error that warns: 0.5 % must, and estimates can be 1/3 low"] = 0.003
WARNING_SHARE: Annotated[float, "share", CHOICE, "of a limit: an error that warns even below `WARNING_ERROR`"] = 0.5
RELEASE_GROWTH: Annotated[float, "factor", TUNED, "by which a released error may grow before it holds again"] = 1.5
NOISE_POINTS: Annotated[int, "1", CHOICE, "recent measurements whose median noise enters the gate's limits"] = 5
NOISE_SIGMAS: Annotated[float, "sigma", CHOICE, "of a pixel's noise, added to the gate's limits"] = 6.0
THICKNESS_JUMP_SIGMAS: Annotated[float, "sigma", CHOICE, "of thickness error, added to `max_thickness_jump_nm`"] = 3.0
DISTANCE_MATCH: Annotated[float, "share", TUNED, "mismatch within which signals count as already at 1 AU"] = 0.35
MIN_DISTANCE_EFFECT: Annotated[float, "ln signal", CHOICE, "the least Sun-distance error that is reported"] = 0.005
RED_SHARE: Annotated[float, "share", CHOICE, "of the smoothed pixels: the reddest, for the Sun-distance check"] = 0.3
AGREEMENT_TOLERANCE: Annotated[float, "ln signal", TUNED, "allowed between paths, for fringes and the Sun"] = 0.004
AGREEMENT_SIGMAS: Annotated[float, "sigma", CHOICE, "of aperture loss, allowed between the paths' residuals"] = 4.0
FADING_POWER: Annotated[float, "1", ASSUMED, "exponent with which the paths' allowed difference fades to the red"] = 1.5
NARROW_SHARE: Annotated[float, "share", ASSUMED, "of a channel: half width of the median that removes ice bands"] = 0.04
KNOWN_FILM_ERROR: Annotated[float, "share", TUNED, "of the loss, allowed between paths with known optics"] = 0.02
UNKNOWN_FILM_ERROR: Annotated[float, "share", TUNED, "of the loss, allowed between paths with uncertain optics"] = 0.5
MAX_PMD_FACTOR: Annotated[float, "ratio", ASSUMED, "from 1, beyond which a PMD's residual is a fault, not ageing"] = 1.5
LEVEL_SIGMAS: Annotated[float, "sigma", CHOICE, "of noise, beyond which a reference's fitted offset is reported"] = 3.5
BLAMED_SHARE: Annotated[float, "share", CHOICE, "of a limit or excess, from which a finding counts as its cause"] = 0.3
MIN_CONFIRMATIONS: Annotated[int, "1", CHOICE, "measurements that make a change real"] = 2
