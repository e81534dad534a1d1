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
BIN_NM: Annotated[float, "nm", CHOICE, "its most at 300 nm, growing with the wavelength squared"] = 17.0
MIN_BIN_PIXELS: Annotated[int, "pixels", CHOICE, "its least width"] = 12
MIN_BINS: Annotated[int, "bins", CHOICE, "the fewest of a spectrum that can be fitted"] = 4
MAX_BAND_BINS: Annotated[int, "bins", CHOICE, "more bands share them, which bounds the cost"] = 48
INFRARED_BINS: Annotated[int, "bins", CHOICE, "of a channel that is not smoothed, for its ice"] = 3
MIN_SHARE_PRESENT: Annotated[float, "share", CHOICE, "of its pixels, for a bin to have a value"] = 0.9
LEAST_SHARE_LEFT: Annotated[float, "share", TUNED, "of its signal, for an unchecked bin to have one"] = 0.05
PERIOD_DAYS: Annotated[int, "days", CHOICE, "a record's period, in which the Sun moves by under 1°"] = 16
MAX_PERIODS: Annotated[int, "periods", CHOICE, "a longer record gets longer ones"] = 240
OUTLIER_DISTANCE: Annotated[float, "medians", CHOICE, "from its epoch's line, beyond which a day is left out"] = 6.0
MIN_OUTLIER: Annotated[float, "ln signal", CHOICE, "is added to that distance"] = 1e-4
MIN_DAYS_FOR_OUTLIERS: Annotated[int, "days", CHOICE, "the fewest in an epoch for that test"] = 5
STRAY_LIGHT_ERROR: Annotated[float, "share", TUNED, "of the stray light, which counts as noise"] = 0.05

# 4.1 Optical terms
BROAD: Annotated[float, "ln nm", ASSUMED, "the length of a broad trend"] = 0.6
BAND: Annotated[float, "ln nm", ASSUMED, "that of an absorption band"] = 0.17
FINE: Annotated[float, "ln nm", ASSUMED, "that of the finest features"] = 0.07
SMALLEST_MODE: Annotated[float, "share", CHOICE, "of the largest, below which a mode is dropped as a rule"] = 0.003
STAND_IN_ERROR: Annotated[dict[str, float], "ln k; mu2", ASSUMED, "a stand-in's error"] = {
    "contaminant": 0.7,
    "polarisation": 0.15,
}
ROUGH_TABLE: Annotated[float, "share", ASSUMED, "of that, in a rough table"] = 0.1
BAD_TABLE_CHANCE: Annotated[float, "1", ASSUMED, "that a given table is rough, and that it is wrong"] = 0.005
BAD_DERIVED_CHANCE: Annotated[float, "1", ASSUMED, "that a contaminant table from mfactor 1.1 is wrong"] = 0.1
FILM_N: Annotated[Parts, "ln(n - 1)", ASSUMED, "a stand-in's spectrum, which spans organic films"] = (
    Part(0.35, 2 * BROAD, 0),
    Part(0.12, 2 * BAND),
    Part(0.04, BAND, 2),
)
FILM_K: Annotated[Parts, "ln k", ASSUMED, "the same"] = (
    Part(STAND_IN_ERROR["contaminant"], BROAD, 0),
    Part(0.2, BAND),
    Part(0.03, FINE, 2),
)
FILM_K_SLOPE_VARIANCE: Annotated[float, "1", ASSUMED, "of the power with which k falls"] = 0.5
BANDS: Annotated[Parts, "1", ASSUMED, "the shape of absorption bands, in the ultraviolet"] = (
    Part(1.0, BAND, 3),
    Part(0.5, FINE, 3),
)
NARROW_BANDS: Annotated[Parts, "1", TUNED, "that of bands as narrow as 30 nm"] = (Part(1.0, FINE / 2, 3),)
BANDS_LN_K: Annotated[float, "ln k", ASSUMED, "the size of both"] = 0.1
BANDS_LN_N: Annotated[float, "ln(n - 1)", ASSUMED, "the same"] = 0.03
MU: Annotated[Parts, "1", ASSUMED, "a grating's mu2, times a stand-in's error"] = (
    Part(1.0, BROAD, 0),
    Part(0.7, 1.5 * BAND, 0.5),
    Part(0.15, 1.5 * FINE),
)
MU3_SHARE: Annotated[float, "share", ASSUMED, "mu3's, of that"] = 0.7
MU_FEATURES: Annotated[Parts, "mu", ASSUMED, "a grating's anomalies"] = (Part(0.03, 1.5 * FINE, 0.5),)
MU_CHANGE: Annotated[Parts, "mu", "Liebing et al. (2018)", "its change"] = (Part(0.07, BROAD), Part(0.0105, 1.5 * BAND))
BEFORE_REFERENCE_SHARE: Annotated[float, "share", ASSUMED, "of that, before the reference day"] = 0.2
DARKENING_LN_K: Annotated[float, "ln k", ASSUMED, "how ultraviolet light darkens a film"] = 0.4
DARKENING_SLOPE: Annotated[float, "ln k / ln nm", ASSUMED, "the same"] = 0.15
SURFACE_LN_K: Annotated[float, "ln k", ASSUMED, "how one surface's film departs from the common one"] = 0.3
SURFACE_K_SLOPE: Annotated[float, "ln k / ln nm", ASSUMED, "the same, and for a base"] = 0.4
SURFACE_LN_N: Annotated[float, "ln(n - 1)", ASSUMED, "the same"] = 0.07
BASE_LN_K: Annotated[float, "ln k", TUNED, "how a film's base departs from the rest"] = 0.7
BASE_LN_N: Annotated[float, "ln(n - 1)", TUNED, "the same"] = 0.3
BASE_LN_NM: Annotated[float, "ln nm", TUNED, "the error of the base's depth"] = 0.5
OXIDE_NM: Annotated[float, "nm", ASSUMED, "the overcoat's error, common to all surfaces"] = 3.0
SURFACE_OXIDE_NM: Annotated[float, "nm", ASSUMED, "that of each"] = 0.3
REFERENCE_NM: Annotated[float, "nm", ASSUMED, "the error of a film on the reference day"] = 1.0
FOOTPRINT_PER_DEG: Annotated[float, "1 / degree", ASSUMED, "the footprint's slope"] = 0.002
LINEARITY: Annotated[float, "1", ASSUMED, "how far the detector's exponent is from 1"] = 0.012
STRAY_LIGHT: Annotated[Parts, "share", ASSUMED, "of a channel's mean signal"] = (Part(0.005, BROAD), Part(0.001, BAND))
EMPIRICAL: Annotated[Parts, "ln signal", ASSUMED, "the empirical term, 30° from the centre"] = (
    Part(0.01, BROAD),
    Part(0.003, BAND),
)
NEXT_POWER_SHARE: Annotated[float, "share", ASSUMED, "of each further power of the angle, also in the bend"] = 0.5
AGE_POWERS: Annotated[tuple[tuple[int, float], ...], "power, share", ASSUMED, "of a record's terms in the age"] = (
    (1, 1.0),
    (2, 0.4),
    (3, 0.15),
)
SMALLEST_MODE_OF_A_TABLE: Annotated[float, "share", CHOICE, "in a window, of a given table's errors"] = 0.02
SMALLEST_MODE_OF_BANDS: Annotated[float, "share", CHOICE, "of absorption bands"] = 0.01
SMALLEST_MODE_OF_FEATURES: Annotated[float, "share", CHOICE, "of narrow bands, and of the anomalies of mu"] = 0.05
SMALLEST_MODE_OF_CHANGES: Annotated[float, "share", CHOICE, "of mu's change, and of the empirical term"] = 0.03
SMALLEST_MODE_OF_STRAY_LIGHT: Annotated[float, "share", CHOICE, "of stray light"] = 0.1

# 4.2 Thicknesses
RECORD_KNOT_DAYS: Annotated[float, "days", CHOICE, "the least spacing of a record's knots"] = 20.0
RECORD_KNOTS: Annotated[int, "knots", CHOICE, "the most"] = 100
LEAST_GROWTH: Annotated[float, "D", CHOICE, "a film that does not grow departs as one that grows by this"] = 0.005
JUMP_SHARE: Annotated[float, "share", ASSUMED, "of ten years' growth, which an event may add or take"] = 0.1
SCATTER_SHARE: Annotated[float, "share", TUNED, "of a thickness, by which an epoch leaves its course"] = 0.003
SCATTER_NM: Annotated[float, "nm", TUNED, "and this, in quadrature"] = 0.005
LOOSENING: Annotated[float, "factor", TUNED, "on the likeliest roughness"] = 30.0

# 4.3 Additive effects
WANDER_SHARE: Annotated[float, "share", ASSUMED, "of ageing, which is not linear in time"] = 0.25
WANDER_DECADES: Annotated[float, "decades", ASSUMED, "the length of that, and of the Sun's cycle"] = 0.3
WALK_SHARE: Annotated[float, "share", TUNED, "of ageing, which walks at random"] = 0.1
WALKING_MODES: Annotated[int, "modes", CHOICE, "of its spectrum, which do so"] = 2
LOSS: Annotated[Parts, "1", TUNED, "the spectrum of the bench's loss"] = (Part(1.0, BROAD, 2.25), Part(0.15, BAND, 1.5))
CHANNEL_SHARE: Annotated[float, "share", ASSUMED, "of that loss, in each channel by itself"] = 0.03
BROAD_MODES: Annotated[int, "modes", CHOICE, "of a loss; the others are its details"] = 3
FINE_WANDER_SHARE: Annotated[float, "share", TUNED, "of eq. 12's wander, in those details"] = 0.3
EXPECTED_LOSS_SHARE: Annotated[float, "sigma", TUNED, "the prior mean of the bench's and the lamp's loss"] = 0.6
WINDOW_LOSS: Annotated[Parts, "1", ASSUMED, "the spectrum of the loss of a lamp's window"] = (
    LOSS[0],
    Part(0.05, BAND, 1.5),
)
LAMP_WINDOW_SHARE: Annotated[float, "share", ASSUMED, "its size, of the lamp's ageing"] = 0.1
BRIGHTNESS: Annotated[dict[str, float], "ln signal", ASSUMED, "by source"] = {"lamp": 0.03, "unknown": 1.0}
ETALON_LEFT_IN_A_BIN: Annotated[float, "share", ASSUMED, "as a bin spans about one fringe"] = 0.4
MIN_AGE: Annotated[float, "decades", CHOICE, "the least for the etalon's noise"] = 0.05
FINE_TIME_MODES: Annotated[int, "modes", CHOICE, "in time, of the etalon in a record"] = 3
TRANSIENT_SHARE: Annotated[float, "share", TUNED, "of the etalon and the solar lines, which is noise"] = 0.3
SUN_NM: Annotated[float, "nm", CHOICE, "where the Sun's variability is stated"] = 240.0
SUN_POWER: Annotated[int, "1", TUNED, "with which it falls towards the red"] = 5
SUN_GREY_SHARE: Annotated[float, "share", TUNED, "of it, at all wavelengths"] = 0.04
SUN_MAX: Annotated[float, "factor", TUNED, "its most, towards the blue"] = 2.0
SUN: Annotated[Parts, "1", TUNED, "the Sun's spectrum"] = (Part(1.0, BROAD), Part(0.3, FINE))
SOLAR_LINE_SHARE: Annotated[float, "share", TUNED, "of its variability, in each bin by itself"] = 0.1
VARIABLE_WINGS_NM: Annotated[float, "nm", TUNED, "the width around a masked line that varies more"] = 7.0
SOLAR_CYCLE_SHARE: Annotated[float, "share", TUNED, "of its variability, in its cycle"] = 0.65
SOLAR_REFERENCE_SHARE: Annotated[float, "share", TUNED, "on the reference day"] = 0.4
LEFT_BY_INDEX: Annotated[float, "share", TUNED, "of both, which an index leaves"] = 0.1
SOLAR_ROTATION_SHARE: Annotated[float, "share", TUNED, "on a day with no index"] = 0.8
SUN_LEFT_BY_INDEX: Annotated[float, "share", TUNED, "on a day with one"] = 0.08
SUN_LEFT_IN: Annotated[float, "share", TUNED, "by which a day usually differs from the reference day"] = 0.6
ROTATION_MODES: Annotated[int, "modes", CHOICE, "of the Sun's spectrum, for one epoch"] = 10
MIN_OWN_INDEX_RANGE: Annotated[float, "ln signal", ASSUMED, "the least range of the spectra's own index"] = 0.04
INDEX_HIT: Annotated[float, "ln signal", TUNED, "above the usual index, from which one was hit"] = 0.01
INDEX_HIT_DAYS: Annotated[int, "days", CHOICE, "to each side, which give the usual one"] = 2
DIFFUSER_PER_DEG: Annotated[float, "1 / degree", "GOME's 2 % a year", "a diffuser's slope in the Sun's angle"] = 0.004
DIFFUSER_BENDING: Annotated[float, "ln signal", ASSUMED, "its bend"] = 0.002
DIFFUSER_LENGTH_DEG: Annotated[float, "degrees", ASSUMED, "the length of that"] = 3.0
DIFFUSER_COLOUR: Annotated[Parts, "share", ASSUMED, "of both, which is not grey"] = (
    Part(0.5, BROAD, 0),
    Part(0.1, BAND, 0),
)
RIPPLE: Annotated[float, "ln signal", ASSUMED, "what a bin keeps of a diffuser's speckle"] = 5e-4
RIPPLE_LENGTH_DEG: Annotated[float, "degrees", ASSUMED, "the length of that"] = 1.2
DISCREPANCY: Annotated[float, "ln signal", ASSUMED, "what the model lacks, at 300 nm"] = 0.002
DISCREPANCY_SPECTRUM: Annotated[Parts, "1", ASSUMED, "its spectrum"] = (Part(0.9, BROAD), Part(0.45, BAND))
DISCREPANCY_WANDER_SHARE: Annotated[float, "share", ASSUMED, "of it, which is not linear in time"] = 0.5
DISCREPANCY_DECADES: Annotated[float, "decades", ASSUMED, "the length of that"] = 0.15
FREE_GREY: Annotated[float, "ln signal", CHOICE, "a free level, in all bins alike"] = 1.0
FREE_BIN: Annotated[float, "ln signal", CHOICE, "and in each"] = 0.1
GAIN_GREY: Annotated[float, "ln signal", ASSUMED, "a step of the gain, in all pixels alike"] = 0.1
GAIN_CHANNEL: Annotated[float, "ln signal", ASSUMED, "in each channel or band"] = 0.03
GAIN_BIN: Annotated[float, "ln signal", ASSUMED, "in each bin of a spectrum"] = 0.01
GAIN_SMOOTH: Annotated[Parts, "ln signal", ASSUMED, "and smooth in wavelength"] = (
    Part(0.02, BROAD, 0),
    Part(0.005, BAND, 0),
)
SMALLEST_MODE_IN_TIME: Annotated[float, "share", CHOICE, "of a record's courses"] = 0.02
SMALLEST_MODE_OF_THE_SUN: Annotated[float, "share", CHOICE, "of the Sun's spectrum"] = 0.005
SMALLEST_MODE_OF_SEASONS: Annotated[float, "share", CHOICE, "of a diffuser's spectrum and course"] = 0.01
SMALLEST_COARSE_MODE: Annotated[
    float, "share", CHOICE, "of ripples, and of the gain's and the discrepancy's spectra"
] = 0.05
SMALLEST_MODE_OF_DISCREPANCY: Annotated[float, "share", CHOICE, "of the discrepancy's course"] = 0.1

# 5. Cost, solver and posterior
NEGLIGIBLE_SHARE: Annotated[float, "share", CHOICE, "of the cost above `max_chi_square`, which mends no window"] = 0.05
BETTER_BY: Annotated[float, "ln odds", CHOICE, "from which another hypothesis is solved for"] = 0.5
MAX_HYPOTHESES: Annotated[int, "1", CHOICE, "the most that are"] = 8
NEGLIGIBLE_ODDS: Annotated[float, "odds", CHOICE, "below which one does not widen the covariance"] = 0.01
TABLE_LOG_ODDS: Annotated[float, "ln odds", CHOICE, "from which a given table is in doubt"] = 5.0
SHORT_RECORD_WIDENING: Annotated[float, "factor", TUNED, "on the sigma of a very short record"] = 2.0

# 6. The record fit
SEARCH_EPOCHS: Annotated[int, "epochs", CHOICE, "of the search"] = 30
SEARCH_FLOOR: Annotated[float, "ln signal", TUNED, "its noise floor, which straightens the valleys"] = 0.003
BLURRED_SHARE: Annotated[float, "share", TUNED, "of each value, which at first is noise too"] = 0.1
FILMS: Annotated[tuple[tuple[float, float], ...], "ln(n - 1), ln k", CHOICE, "first guesses"] = (
    (0.0, 0.0),
    (-0.6, -0.8),
    (0.3, 0.8),
)
FILM_GUESS_VARIANCE: Annotated[float, "1", CHOICE, "to within which a first guess has those"] = 0.01
BEYOND_COST: Annotated[float, "factor", TUNED, "on the least cost, up to which a guess beyond D counts"] = 2.0
MAX_STARTS: Annotated[int, "1", CHOICE, "the most first guesses that are followed"] = 5
MAX_START_SIGMAS: Annotated[float, "sigma", CHOICE, "the fastest growth among them"] = 4.0
BASE_SHARES: Annotated[tuple[float, ...], "share", TUNED, "of a film, for its base; the last at most"] = (
    0.25,
    0.5,
    0.85,
)
DEEPEST_BASE_SLACK: Annotated[float, "sigma", CHOICE, "of its depth, by which a base may exceed that"] = 0.05
FOLLOWED_LOG_ODDS: Annotated[float, "ln odds", CHOICE, "behind the best, within which a minimum is followed"] = 25.0
PILOT_EPOCHS: Annotated[int, "epochs", CHOICE, "on which a long record is first fitted"] = 80
NOTABLE_MISFIT: Annotated[float, "ln signal", CHOICE, "from which the report calls a misfit unexplained"] = 5e-4
ORDER_SHARE: Annotated[float, "share", CHOICE, "of the shortest wavelength, between two orders"] = 1 / 8
ORDER_SIGMAS: Annotated[float, "sigma", CHOICE, "and so many"] = 2.0
ORDER_LOG_ODDS: Annotated[float, "ln odds", CHOICE, "behind the best, within which an order is kept"] = 5.0
FIRST_FLOOR: Annotated[float, "ln signal", CHOICE, "so wide that a poor start has no outliers"] = 5e-4
NOISE_ROUNDS: Annotated[int, "1", CHOICE, "the most in which the noise is estimated"] = 5
LINEAR_ROUNDS: Annotated[int, "1", TUNED, "and in which it is widened before a solution"] = 3
SMALLEST_FLOOR: Annotated[float, "ln signal", ASSUMED, "no model is better than this in a bin"] = 2e-5
GROSS_SPIKE: Annotated[float, "ln signal", CHOICE, "from which a spike is widened before any fit"] = 0.01
SPIKE_RUN: Annotated[int, "values", TUNED, "the most in a row that are"] = 3
OUTLYING_MISFIT: Annotated[float, "factor", TUNED, "on the usual mean square misfit, for an outlier"] = 5.0
OUTLYING_SHARE: Annotated[float, "share", TUNED, "of a bin's values, from which all of them count as such"] = 0.1
OUTLYING_LEVEL: Annotated[float, "sigma", CHOICE, "from which a jitter is one"] = 4.0
OUTLYING_BAND: Annotated[float, "sigma", TUNED, "and a single band"] = 3.5
LEFT_OUT_DAYS: Annotated[int, "days", CHOICE, "the most that a second fit leaves out"] = 10
LEFT_OUT_EVERY: Annotated[int, "days", CHOICE, "but only one in so many"] = 4
JUMP_SIGMAS: Annotated[float, "sigma", TUNED, "from which a jump in a record is screened"] = 4.0
MAX_JUMPS: Annotated[int, "1", CHOICE, "the most that are"] = 8
NESTED: Annotated[int, "1", TUNED, "differences across a gap, whose smallest is its jump"] = 3
RATE_GAPS: Annotated[int, "gaps", TUNED, "to each side, which give the usual rate"] = 6
MAX_USUAL_GAP_DAYS: Annotated[int, "days", CHOICE, "a rarer state cannot tell a step from a new rate"] = 45
JUMP_REACH: Annotated[timedelta, "days", CHOICE, "of a jump's window to each side"] = timedelta(days=60)
JUMP_REACH_MEASUREMENTS: Annotated[int, "1", CHOICE, "or of so many measurements"] = 4
INDEX_ERROR: Annotated[float, "share", TUNED, "of its range, below which an index is mostly its errors"] = 0.08
SEASON_LENGTHS_DEG: Annotated[tuple[float, ...], "deg", ASSUMED, "tried for a pixel's seasons"] = (
    0.5,
    1.0,
    2.0,
    4.0,
    16.0,
)
SEASON_SIZES: Annotated[tuple[float, ...], "scatters", CHOICE, "their sizes"] = (0.0, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
AGEING_SIZES: Annotated[tuple[float, ...], "scatters", CHOICE, "those of its ageing"] = (0.3, 3.0, 30.0)
BROAD_SEASON_PIXELS: Annotated[int, "pixels", TUNED, "from which seasons are broad"] = 129
FLAW_SIGMAS: Annotated[float, "sigma", TUNED, "beyond which a pixel's median is its reference's flaw"] = 3.0
SPIKE_ONSET_SIGMAS: Annotated[float, "sigma", TUNED, "over which a spike goes; fewer would magnify rounding"] = 3.0
COMPANION_SHARE: Annotated[float, "share", CHOICE, "of the epochs, which another sunlit path needs to serve"] = 0.7
MAX_COUNT: Annotated[float, "days", ASSUMED, "the most that a mean is worth, as some errors last"] = 4.0

# 7. The running estimate
WINDOW_BEFORE: Annotated[timedelta, "days", CHOICE, "reaches beyond the newest cut"] = timedelta(days=105)
WINDOW_AFTER: Annotated[timedelta, "days", TUNED, "later days add nothing"] = timedelta(days=35)
MIN_EARLIER_POINTS: Annotated[int, "1", CHOICE, "of a path that gives a residual"] = 3
WINDOW_REACH: Annotated[timedelta, "days", CHOICE, "within which any other path gets one"] = timedelta(days=366)
WINDOW_FLOOR: Annotated[float, "ln signal", TUNED, "the noise floor with no model"] = 1e-4
INFRARED_FLOOR: Annotated[float, "ln signal", TUNED, "the further one of an infrared bin"] = 1e-3
UNCLEANED_FLOOR: Annotated[float, "ln signal", TUNED, "and of a spectrum that is not cleaned"] = 1e-3
UNCHECKED_SHARE: Annotated[float, "share", TUNED, "of the loss in an unchecked bin, which is noise"] = 0.001
UNCHECKED_SHARE_OF_TABLES: Annotated[float, "share", TUNED, "the same with no model"] = 0.03
SMALLEST_EFFECT: Annotated[float, "ln signal", CHOICE, "a window's mode that adds less is left out"] = 2e-5
THICK_NM: Annotated[float, "nm", TUNED, "thicker films interfere, so thinner ones are tried too"] = 35.0
WINDOW_MODES: Annotated[int, "modes", CHOICE, "in time, of a window's effect"] = 8
WINDOW_SMALLEST: Annotated[float, "share", CHOICE, "their cut"] = 1e-4
OUTDATED: Annotated[float, "ln signal", TUNED, "the discrepancy at 300 nm, a decade beyond a record"] = 0.02
FASTEST_RATE: Annotated[float, "D / day", "Bramstedt (2012)", "that of SCIAMACHY's fastest month"] = 3e-4
RATE_WALK: Annotated[float, "D / day^1.5", TUNED, "a rate's random walk"] = 1e-5
RATE_MEMORY_DAYS: Annotated[float, "days", TUNED, "for which it has walked at the anchor"] = 90.0
WINDOW_KNOT_DAYS: Annotated[float, "days", CHOICE, "the least spacing of a window's knots"] = 7.0
WINDOW_KNOTS: Annotated[int, "knots", CHOICE, "the most to each side"] = 24
SLACK_NM: Annotated[float, "nm", TUNED, "by which a thickness may leave the model's"] = 0.5
WRONG_SHARE: Annotated[float, "share", TUNED, "of an extrapolated change, which may be wrong"] = 0.5
ICE: Annotated[float, "ln signal", ASSUMED, "the level of the ice, and of each part that returns"] = 0.3
ICE_A_MONTH: Annotated[float, "ln signal", ASSUMED, "its trend in a month"] = 0.02
ICE_WALK: Annotated[float, "ln signal", TUNED, "its random walk in a month; more would hide a ramp"] = 0.0005
ICE_RETURN_DAYS: Annotated[tuple[float, ...], "days", TUNED, "its return after a decontamination"] = (4.0, 10.0, 25.0)
ICE_SLOPE_SHARE: Annotated[float, "share", ASSUMED, "by which a bin departs from its channel"] = 0.2
ICE_BY_PATH: Annotated[float, "share", TUNED, "and a path from the others"] = 0.02
WANDERING_SHARE: Annotated[float, "share", "tuned on a flight record", "of a model's floor, in running means"] = 0.5
LEFT_SHARE: Annotated[float, "share", "tuned on a flight record", "of their variance, which no mode has"] = 0.01
ALIKE: Annotated[int, "values", "tuned on a flight record", "for which that stays alike"] = 7
UNIT_DAYS: Annotated[float, "days", CHOICE, "in which a pixel's process of size 1 changes by its noise"] = 30.0
WANDERED_DAYS: Annotated[float, "days", TUNED, "for which its slope has wandered at the start"] = 300.0
MIXTURES: Annotated[tuple[tuple[float, float], ...], "walk, trend", TUNED, "the processes"] = (
    (1.0, 0.0),
    (0.0, 1.0),
    (0.1, 1.0),
)
STATED_NOISE_VALUES: Annotated[float, "values", CHOICE, "as which the stated noise counts"] = 3.0
POOLING_ROUNDS: Annotated[int, "1", CHOICE, "in which a channel's pixels learn their prior"] = 3
SPIKE_SIGMAS: Annotated[float, "sigma", CHOICE, "beyond both neighbours, from which a value is a spike"] = 6.0
MIN_SPIKE_VALUES: Annotated[int, "values", CHOICE, "the fewest that can tell"] = 6
MIMICKED_EARTH: Annotated[float, "ln signal", CHOICE, "the equivalent film's misfit on the Earth path"] = 6e-4
MIMICKED_OTHERS: Annotated[float, "ln signal", CHOICE, "on the others"] = 2.5e-3
MIMICKED_POLARISED: Annotated[float, "ln signal", CHOICE, "and for polarised light"] = 2.5e-2
EARTH_POLARISATION: Annotated[float, "share", ASSUMED, "of that light, as the Earth's often is"] = 0.3
EQUIVALENT_THICKNESS: Annotated[float, "ln nm", CHOICE, "by which its layers may leave the fitted ones"] = 0.3

# 8. Screening
LOG_PRIOR: Annotated[dict[str, float], "ln odds", TUNED, "of each kind"] = {
    "outlier": 0,
    "gain": -2,
    "stretch": -2.5,
    "source": -3,
    "reference": -3,
    "film": -6,
}
RAMP_LOG_PRIOR: Annotated[float, "ln odds", TUNED, "what a ramp has less than a step"] = -2.0
RAMP_EVERY: Annotated[int, "days", CHOICE, "a ramp may start on every so-manyth measured one"] = 5
EDGE_LOG_ODDS: Annotated[float, "ln odds", TUNED, "of a candidate from which stretches are sought"] = 2.0
SHAPE_SIZE: Annotated[float, "ln signal", TUNED, "each shape's 1 sigma"] = 0.02
FILM_STEP_NM: Annotated[float, "nm", TUNED, "that of a film's step"] = 1.0
COLOUR_SHARE: Annotated[float, "share", TUNED, "of all shapes but grey, in a nearly grey anomaly"] = 0.15
CHANNEL_SHAPES: Annotated[int, "shapes", CHOICE, "the most channels or bands that each have one"] = 24
BROAD_SHAPES: Annotated[int, "shapes", CHOICE, "the broad ones of a spectrum"] = 3
WORST_BINS: Annotated[int, "shapes", CHOICE, "and those of the bins that fit worst"] = 3
MIN_SCATTER_VALUES: Annotated[int, "values", CHOICE, "from which the residuals' own scatter counts"] = 100
CLEAR_LOG_ODDS: Annotated[float, "ln odds", TUNED, "which chance gives none of a window's candidates"] = 10.0
SMALLEST_ANOMALY: Annotated[float, "ln signal", CHOICE, "less could not put 0.5 % into a file"] = 1e-3
RIVAL_LOG_ODDS: Annotated[float, "ln odds", CHOICE, "within which another kind stays open"] = 3.0
SCREENING_ROUNDS: Annotated[int, "1", CHOICE, "the most in which candidates are taken in"] = 10
OUTLIER_SHARE: Annotated[float, "share", CHOICE, "of the largest log odds, for outliers to go together"] = 0.1
ROOM: Annotated[float, "factor", CHOICE, "on the prior of a change that is taken in"] = 5.0
NOTABLE: Annotated[float, "ln signal", CHOICE, "from which a lasting change is reported"] = 0.003
NOTABLE_FILM: Annotated[float, "ln signal", TUNED, "the same for a film"] = 0.005
NOTABLE_UNCHECKED: Annotated[float, "ln signal", TUNED, "and below the checked pixels"] = 0.01
ICE_SETTLING_DAYS: Annotated[int, "days", ASSUMED, "for which ice returns quickly"] = 56
REPEATED: Annotated[float, "ln signal", "single precision", "within which a value repeats"] = 3e-7
FROZEN_CHANCE: Annotated[float, "1", CHOICE, "below which a band's run of repeats is frozen"] = 1e-5
SAME_EXCESS: Annotated[float, "share", TUNED, "within which two spectra have the same hit"] = 0.3
NEIGHBOUR_GAP: Annotated[timedelta, "days", CHOICE, "the most between them"] = timedelta(days=16)
CHI_SQUARE_SIGMAS: Annotated[float, "sigma", TUNED, "of the chi-square, for doubt"] = 10.0
TENSION_SIGMAS: Annotated[float, "sigma", TUNED, "of an effect from its prior, for doubt"] = 8.0

# 10. Earth views
VIEW_PERIOD_DAYS: Annotated[int, "days", CHOICE, "of a normal point"] = 30
VIEW_PERIODS: Annotated[int, "periods", CHOICE, "a longer record gets longer ones"] = 60
SCAN_PARTS: Annotated[int, "1", CHOICE, "the most into which a scan is divided"] = 6
OUTLYING_VIEW: Annotated[float, "medians", CHOICE, "from the others, beyond which a view is left out"] = 5.0
MIN_VIEWS: Annotated[int, "views", CHOICE, "the fewest for that test"] = 5
DRIFT_KNOT_DAYS: Annotated[float, "days", CHOICE, "the least spacing of the drift's knots"] = 240.0
DRIFT_KNOTS: Annotated[int, "knots", CHOICE, "the most"] = 8
MAX_COMPONENTS: Annotated[int, "1", CHOICE, "the most principal components of the noise"] = 3
MIN_FREEDOM: Annotated[int, "1", CHOICE, "with fewer degrees of freedom the stated noise is added"] = 20
OUTLYING_POINT: Annotated[float, "sigma", CHOICE, "from which a normal point is left out"] = 4.0
SCENE_FLOOR: Annotated[float, "ln signal", ASSUMED, "no scene repeats better"] = 1e-4
UNKNOWN_STOKES: Annotated[dict[str, float], "1", ASSUMED, "a q or u that is not given"] = {"q": 0.3, "u": 0.05}

# 11. Cleaning
DEAD_SHARE: Annotated[float, "share", CHOICE, "of its block's median; no solar line is so deep"] = 0.01
DARK_SHARE: Annotated[float, "share", CHOICE, "of the median of a channel's end, for a dark pixel"] = 0.05
END_PIXELS: Annotated[int, "pixels", CHOICE, "which make that end"] = 40
DROPOUT_FACTOR: Annotated[float, "factor", CHOICE, "from its channel's ratio, for a dropout"] = 30.0
GRADUAL_FACTOR: Annotated[float, "factor", CHOICE, "unless smaller steps lead to it"] = 1.5
PULLING_HIT: Annotated[float, "ln signal", TUNED, "from which a hit is left out of the fit of the wavelength shift"] = (
    0.05
)
DRIFT_STEPS: Annotated[int, "1", CHOICE, "fixed, so that every spectrum costs the same"] = 4
CLIP_MEAN_MISFITS: Annotated[float, "means", TUNED, "at which their misfits are clipped"] = 4.0
FIRST_CLIP: Annotated[float, "ln signal", TUNED, "but in the first step at no less"] = 0.02
MIN_DIFFERENCES: Annotated[int, "1", TUNED, "that a channel needs: ten for each term"] = 60
MAX_UNCERTAINTY_PIXELS: Annotated[float, "pixels", CHOICE, "of the shift, or the lines are too weak"] = 0.03
TYPICAL_NOISE: Annotated[float, "ln signal", CHOICE, "at which that is judged"] = 1e-3
HIT_SIGMAS: Annotated[float, "sigma", CHOICE, "which noise never reaches"] = 6.0
MIN_HIT: Annotated[float, "ln signal", CHOICE, "less is harmless once smoothed"] = 0.01
DEAD_RESPONSE: Annotated[float, "share", CHOICE, "of its bright neighbours' signal, below which a pixel is dead"] = 0.1
MIN_ERRATIC: Annotated[float, "ln signal", CHOICE, "from its neighbours, for an erratic one"] = 0.02
ERRATIC_SCATTERS: Annotated[float, "medians", CHOICE, "which it must exceed too"] = 8.0
BAD_SHARE: Annotated[float, "share", CHOICE, "of the spectra, in which a bad one is flagged"] = 0.25
IN_A_ROW: Annotated[int, "flags", CHOICE, "the least evidence, which hits do not give"] = 3
RECOVERY_CHANCE: Annotated[float, "1", CHOICE, "of a run of good spectra that ends it"] = 0.01

# 13. The verdict
WARNING_ERROR: Annotated[float, "share", CHOICE, "0.5 % must warn, and an estimate can be a third low"] = 0.003
WARNING_SHARE: Annotated[float, "share", CHOICE, "of a tighter limit, which warns"] = 0.5
RELEASE_GROWTH: Annotated[float, "factor", TUNED, "on a released error, beyond its weekly scatter"] = 1.5
NOISE_POINTS: Annotated[int, "1", CHOICE, "whose median noise counts, so that a bad one does not"] = 5
NOISE_SIGMAS: Annotated[float, "sigma", CHOICE, "which none of thousands of pixels reaches by chance"] = 6.0
THICKNESS_JUMP_SIGMAS: Annotated[float, "sigma", CHOICE, "beyond `max_thickness_jump_nm`"] = 3.0
DISTANCE_MATCH: Annotated[float, "share", TUNED, "of the distance factor, within which a level follows it"] = 0.35
MIN_DISTANCE_EFFECT: Annotated[float, "ln signal", CHOICE, "a smaller factor is lost in the jitter"] = 0.005
RED_SHARE: Annotated[float, "share", CHOICE, "of the smoothed pixels, which give that level"] = 0.3
AGREEMENT_TOLERANCE: Annotated[float, "ln signal", TUNED, "covers fringes and the Sun between two paths"] = 0.004
AGREEMENT_SIGMAS: Annotated[float, "sigma", CHOICE, "of the apertures' loss; a false alarm would last"] = 4.0
FADING_POWER: Annotated[float, "1", ASSUMED, "with which a loss fades towards the red"] = 1.5
NARROW_SHARE: Annotated[float, "share", ASSUMED, "of a channel, which is narrower than any band of ice"] = 0.04
KNOWN_FILM_ERROR: Annotated[float, "share", TUNED, "of the loss, which a model with known optics may miss"] = 0.02
UNKNOWN_FILM_ERROR: Annotated[float, "share", TUNED, "and any other"] = 0.5
MAX_PMD_FACTOR: Annotated[float, "ratio", ASSUMED, "from 1, beyond which a PMD's residual is no ageing"] = 1.5
LEVEL_SIGMAS: Annotated[float, "sigma", CHOICE, "of its level, from which a reference is named"] = 3.5
BLAMED_SHARE: Annotated[float, "share", CHOICE, "of a limit or an excess, from which a finding is a cause"] = 0.3
MIN_CONFIRMATIONS: Annotated[int, "1", CHOICE, "measurements that make a change real"] = 2
