"""The terms that may correct the optics, each with its prior (ATBD section 4.1).

A term is a sum of spectral modes with standard normal coefficients. Sizes are 1 sigma, and changes those of ten years.
"""

from itertools import product

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.instrument.instrument_model import STATED_NM, Quantity, Term
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.optics import SCAN_DEGREE, SCAN_SPAN_DEG
from mfactor.science.instrument.options import Priors
from mfactor.science.model.kernels import BAND, BROAD, FINE, SMALLEST_MODE, Part, modes_of, spectral_covariance
from mfactor.science.model.scales import STAND_IN_ERROR

# The modes are tabulated at so many wavelengths, which reach this share beyond the instrument's.
GRID_POINTS, GRID_MARGIN = 160, 0.01
# The errors of ln(n - 1) and of ln k of a stand-in, which span organic films. The finer ones fade towards the red.
FILM_N = (Part(0.35, 2 * BROAD, 0), Part(0.12, 2 * BAND), Part(0.04, BAND, 2))
FILM_K = (Part(STAND_IN_ERROR["contaminant"], BROAD, 0), Part(0.2, BAND), Part(0.03, FINE, 2))
# The variance of the power of the wavelength with which k falls.
FILM_K_SLOPE_VARIANCE = 0.5
# Absorption bands lie in the ultraviolet, and show in k more than in n.
BANDS, BANDS_LN_K, BANDS_LN_N = (Part(1.0, BAND, 3), Part(0.5, FINE, 3)), 0.1, 0.03
# A band may be as narrow as 30 nm. A fit whose modes cannot follow it bends all else to make up for it.
NARROW_BANDS = (Part(1.0, FINE / 2, 3),)
# A grating's polarisation, in units of a stand-in's error in mu2. That of mu3 is this share of it.
MU, MU3_SHARE = (Part(1.0, BROAD, 0), Part(0.7, 1.5 * BAND, 0.5), Part(0.15, 1.5 * FINE)), 0.7
# A grating's anomalies.
MU_FEATURES = (Part(0.03, 1.5 * FINE, 0.5),)
# The change of mu in orbit (Liebing et al. 2018), and the share of it that may have come before the reference day.
MU_CHANGE, BEFORE_REFERENCE_SHARE = (Part(0.07, BROAD), Part(0.0105, 1.5 * BAND)), 0.2
# These are assumed: no flight data give them. A slope is the change of ln k with ln(wavelength).
SURFACE_LN_K, SURFACE_K_SLOPE, SURFACE_LN_N = 0.3, 0.4, 0.07  # How each surface's film departs from the common one.
DARKENING_LN_K, DARKENING_SLOPE = 0.4, 0.15  # Ultraviolet light darkens an organic film.
BASE_LN_K, BASE_LN_N, BASE_LN_NM = 0.7, 0.3, 0.5  # How a film's base departs from the rest, and its depth.
OXIDE_NM, SURFACE_OXIDE_NM = 3.0, 0.3  # The error of the overcoat, common to all surfaces and of each.
REFERENCE_NM = 1.0  # The error of the profile's thickness on the reference day.
FOOTPRINT_PER_DEG = 0.002  # The share by which the film in the beam thickens with a degree of incidence.
LINEARITY = 0.012  # The departure of the detector's exponent from 1.
# The share of its channel's mean signal that each pixel also gets. It fades towards the red, where a channel
# loses evenly, so that stray light neither shows in a ratio nor matters.
STRAY_LIGHT = (Part(0.005, BROAD), Part(0.001, BAND))
# What no film explains across the scan, one span from the centre. Each further power of the angle has this share.
EMPIRICAL, NEXT_POWER_SHARE = (Part(0.01, BROAD), Part(0.003, BAND)), 0.5
# An optical change is a polynomial in the age. These are its powers, and the size of each.
AGE_POWERS = ((1, 1.0), (2, 0.4), (3, 0.15))
# Modes below these shares of the largest are left out. A table that is given has only its larger errors on a day.
SMALLEST = {
    "given table": 0.02,
    "absorption bands": 0.01,
    "narrow bands": 0.05,
    "features": 0.05,
    "change": 0.03,
    "stray light": 0.1,
    "empirical": 0.03,
}


def optical_terms(instrument: Instrument, priors: Priors, for_record: bool) -> list[Term]:
    """A day cannot tell how a change ran in time, nor what lay on the mirrors before it began."""
    profile, stand_ins = instrument.profile, instrument.keydata.stand_ins
    nominal_nm = profile.nominal_wavelength_nm
    nm = np.geomspace((1 - GRID_MARGIN) * nominal_nm.min(), (1 + GRID_MARGIN) * nominal_nm.max(), GRID_POINTS)
    grey, slope, fading = np.ones((1, nm.size)), np.log(nm / STATED_NM)[None], np.minimum(STATED_NM / nm, 1.0)
    powers = AGE_POWERS if for_record else AGE_POWERS[:1]

    def term(effect: str, quantity: Quantity, modes: Floats, surface: str | None = None, power: int = 0) -> Term:
        return Term(effect, quantity, surface, power, nm, modes)

    def modes(parts: tuple[Part, ...], smallest: float, further: Floats | float = 0.0) -> Floats:
        return modes_of(spectral_covariance(nm, fading, parts) + further, smallest)

    of_film, of_mu = (
        SMALLEST_MODE if for_record or table in stand_ins else SMALLEST["given table"] for table in STAND_IN_ERROR
    )
    mu, mu_change = STAND_IN_ERROR["polarisation"] * modes(MU, of_mu), modes(MU_CHANGE, SMALLEST["change"])
    # One that is measured across the scan has a scale of its own. Any other is expected along with the other flaws.
    uneven = {
        s: "unevenness" if for_record and s in profile.empirical_surfaces else "footprint" for s in profile.surfaces
    }
    # So has the bench's change, as the Earth's polarisation would else take up whatever the film lacks.
    of_mu_change = "polarisation drift" if for_record and profile.empirical_surfaces else "polarisation change"
    terms = [
        term("film", "n", modes(FILM_N, of_film)),
        term("film", "k", modes(FILM_K, of_film, FILM_K_SLOPE_VARIANCE * slope.T @ slope)),
        term("polarisation", "mu2", mu),
        term("polarisation", "mu3", MU3_SHARE * mu),
        term("oxide", "oxide_nm", OXIDE_NM * grey),
        *(term(uneven[s], "footprint_per_deg", FOOTPRINT_PER_DEG * grey, s) for s in profile.surfaces),
        term("linearity", "linearity", LINEARITY * grey),
    ]
    if for_record and "contaminant" in stand_ins:
        for effect, parts in (("absorption bands", BANDS), ("narrow bands", NARROW_BANDS)):
            bands = modes(parts, SMALLEST[effect])
            terms += [term(effect, "n", BANDS_LN_N * bands), term(effect, "k", BANDS_LN_K * bands)]
    if for_record and "polarisation" in stand_ins:
        features = modes(MU_FEATURES, SMALLEST["features"])
        terms += [term("polarisation features", quantity, features) for quantity in ("mu2", "mu3")]
    if for_record and profile.spectral_channels:
        terms.append(term("stray light", "stray_light", modes(STRAY_LIGHT, SMALLEST["stray light"])))
    for power, share in powers:
        darkening = share * np.vstack([DARKENING_LN_K * grey, DARKENING_SLOPE * slope])
        terms.append(term("darkening", "k", darkening, power=power))
        terms += [term(of_mu_change, q, share * mu_change, power=power) for q in ("mu2", "mu3")]
    for surface in profile.surfaces if len(profile.surfaces) > 1 else ():
        own_k = np.vstack([SURFACE_LN_K * grey, SURFACE_K_SLOPE * slope])
        terms.append(term("film of each surface", "k", own_k, surface))
        terms.append(term("film of each surface", "n", SURFACE_LN_N * grey, surface))
        terms += [term("oxide", "oxide_nm", SURFACE_OXIDE_NM * grey, surface)] * for_record
    for mu_name in ("mu2", "mu3") if for_record else ():
        terms.append(term(of_mu_change, mu_name, BEFORE_REFERENCE_SHARE * mu_change))
    for surface in profile.surfaces if for_record else ():
        terms.append(term("reference thickness", "thickness_nm", REFERENCE_NM * grey, surface))
    swept = dict.fromkeys(surface for path in profile.delivered for surface in profile.paths[path].swept_surfaces)
    for surface, n in product(swept, range(1, SCAN_DEGREE)):
        bend = priors.footprint_bend / SCAN_SPAN_DEG * NEXT_POWER_SHARE ** (n - 1) * grey
        effect = "unevenness" if uneven[surface] == "unevenness" else "bend"
        terms.append(Term(effect, "footprint_per_deg", surface, 0, nm, bend, n))
    if for_record and profile.empirical_surfaces:
        terms += [
            term("base of the film", "base_n", BASE_LN_N * grey),
            term("base of the film", "base_k", np.vstack([BASE_LN_K * grey, SURFACE_K_SLOPE * slope])),
            term("depth of the base", "base_nm", BASE_LN_NM * grey),
        ]
    for surface in profile.empirical_surfaces if for_record else ():
        spectra = modes(EMPIRICAL, SMALLEST["empirical"])
        for (power, share), n in product(AGE_POWERS, range(SCAN_DEGREE)):
            own = share * NEXT_POWER_SHARE**n * spectra
            terms += [Term("empirical term", "empirical", surface, power, nm, own, n + 1)] * (power + n <= SCAN_DEGREE)
    return terms
