"""The terms that may correct the optics, each with its prior (ATBD section 4.1).

A term is a sum of spectral modes with standard normal coefficients. Sizes are 1 sigma, and changes those of ten years.
"""

from itertools import product

import numpy as np

from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.instrument.instrument_model import STATED_NM, Quantity, Term
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.optics import SCAN_DEGREE, SCAN_SPAN_DEG
from mfactor.science.instrument.options import Priors
from mfactor.science.model.kernels import modes_of, spectral_covariance

# The modes are tabulated at so many wavelengths, which reach this share beyond the instrument's.
GRID_POINTS, GRID_MARGIN = 160, 0.01


def optical_terms(instrument: Instrument, priors: Priors, for_record: bool) -> list[Term]:
    """A day cannot tell how a change ran in time, nor what lay on the mirrors before it began."""
    profile, stand_ins = instrument.profile, instrument.keydata.stand_ins
    nominal_nm = profile.nominal_wavelength_nm
    nm = np.geomspace((1 - GRID_MARGIN) * nominal_nm.min(), (1 + GRID_MARGIN) * nominal_nm.max(), GRID_POINTS)
    grey, slope, fading = np.ones((1, nm.size)), np.log(nm / STATED_NM)[None], np.minimum(STATED_NM / nm, 1.0)
    powers = const.AGE_POWERS if for_record else const.AGE_POWERS[:1]

    def term(effect: str, quantity: Quantity, modes: Floats, surface: str | None = None, power: int = 0) -> Term:
        return Term(effect, quantity, surface, power, nm, modes)

    def modes(parts: const.Parts, smallest: float, further: Floats | float = 0.0) -> Floats:
        return modes_of(spectral_covariance(nm, fading, parts) + further, smallest)

    of_film, of_mu = (
        const.SMALLEST_MODE if for_record or table in stand_ins else const.SMALLEST_MODE_OF_A_TABLE
        for table in const.STAND_IN_ERROR
    )
    mu = const.STAND_IN_ERROR["polarisation"] * modes(const.MU, of_mu)
    mu_change = modes(const.MU_CHANGE, const.SMALLEST_MODE_OF_CHANGES)
    # One that is measured across the scan has a scale of its own. Any other is expected along with the other flaws.
    uneven = {
        s: "unevenness" if for_record and s in profile.empirical_surfaces else "footprint" for s in profile.surfaces
    }
    # So has the bench's change, as the Earth's polarisation would else take up whatever the film lacks.
    of_mu_change = "polarisation drift" if for_record and profile.empirical_surfaces else "polarisation change"
    terms = [
        term("film", "n", modes(const.FILM_N, of_film)),
        term("film", "k", modes(const.FILM_K, of_film, const.FILM_K_SLOPE_VARIANCE * slope.T @ slope)),
        term("polarisation", "mu2", mu),
        term("polarisation", "mu3", const.MU3_SHARE * mu),
        term("oxide", "oxide_nm", const.OXIDE_NM * grey),
        *(term(uneven[s], "footprint_per_deg", const.FOOTPRINT_PER_DEG * grey, s) for s in profile.surfaces),
        term("linearity", "linearity", const.LINEARITY * grey),
    ]
    if for_record and "contaminant" in stand_ins:
        broad = modes(const.BANDS, const.SMALLEST_MODE_OF_BANDS)
        narrow = modes(const.NARROW_BANDS, const.SMALLEST_MODE_OF_FEATURES)
        for effect, bands in (("absorption bands", broad), ("narrow bands", narrow)):
            terms += [term(effect, "n", const.BANDS_LN_N * bands), term(effect, "k", const.BANDS_LN_K * bands)]
    if for_record and "polarisation" in stand_ins:
        features = modes(const.MU_FEATURES, const.SMALLEST_MODE_OF_FEATURES)
        terms += [term("polarisation features", quantity, features) for quantity in ("mu2", "mu3")]
    if for_record and profile.spectral_channels:
        terms.append(term("stray light", "stray_light", modes(const.STRAY_LIGHT, const.SMALLEST_MODE_OF_STRAY_LIGHT)))
    for power, share in powers:
        darkening = share * np.vstack([const.DARKENING_LN_K * grey, const.DARKENING_SLOPE * slope])
        terms.append(term("darkening", "k", darkening, power=power))
        terms += [term(of_mu_change, q, share * mu_change, power=power) for q in ("mu2", "mu3")]
    for surface in profile.surfaces if len(profile.surfaces) > 1 else ():
        own_k = np.vstack([const.SURFACE_LN_K * grey, const.SURFACE_K_SLOPE * slope])
        terms.append(term("film of each surface", "k", own_k, surface))
        terms.append(term("film of each surface", "n", const.SURFACE_LN_N * grey, surface))
        terms += [term("oxide", "oxide_nm", const.SURFACE_OXIDE_NM * grey, surface)] * for_record
    for mu_name in ("mu2", "mu3") if for_record else ():
        terms.append(term(of_mu_change, mu_name, const.BEFORE_REFERENCE_SHARE * mu_change))
    for surface in profile.surfaces if for_record else ():
        terms.append(term("reference thickness", "thickness_nm", const.REFERENCE_NM * grey, surface))
    swept = dict.fromkeys(surface for path in profile.delivered for surface in profile.paths[path].swept_surfaces)
    for surface, n in product(swept, range(1, SCAN_DEGREE)):
        bend = priors.footprint_bend / SCAN_SPAN_DEG * const.NEXT_POWER_SHARE ** (n - 1) * grey
        effect = "unevenness" if uneven[surface] == "unevenness" else "bend"
        terms.append(Term(effect, "footprint_per_deg", surface, 0, nm, bend, n))
    if for_record and profile.empirical_surfaces:
        terms += [
            term("base of the film", "base_n", const.BASE_LN_N * grey),
            term("base of the film", "base_k", np.vstack([const.BASE_LN_K * grey, const.SURFACE_K_SLOPE * slope])),
            term("depth of the base", "base_nm", const.BASE_LN_NM * grey),
        ]
    for surface in profile.empirical_surfaces if for_record else ():
        spectra = modes(const.EMPIRICAL, const.SMALLEST_MODE_OF_CHANGES)
        for (power, share), n in product(const.AGE_POWERS, range(SCAN_DEGREE)):
            of_power = share * const.NEXT_POWER_SHARE**n * spectra
            terms += [Term("empirical term", "empirical", surface, power, nm, of_power, n + 1)] * (
                power + n <= SCAN_DEGREE
            )
    return terms
