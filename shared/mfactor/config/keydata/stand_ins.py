"""Neutral or plausible values that let the system run. None of them describes the real instrument."""

import hashlib
from pathlib import Path

import numpy as np

from mfactor.science.instrument.bad_pixels import BadPixels
from mfactor.science.instrument.keydata import Curve, Origin
from mfactor.science.instrument.profile import Profile

ALUMINIUM = Path(__file__).with_name("aluminium_rakic1995.csv")
NO_MODEL = "none, so each day is fitted with the tables alone"

# The films are tabulated over SCIAMACHY's range, and further into the ultraviolet for an instrument that sees it.
_GRID_NM = np.arange(200.0, 2505.0, 5.0)
# Below this, alumina absorbs, which its Cauchy formula does not know.
CLEAR_OXIDE_FROM_NM = 180
# The invented films have the Cauchy index n = A + B / wavelength^2 of an organic film. Their k is given at one
# wavelength, and falls exponentially from there.
CAUCHY_A, CAUCHY_B_NM2, K_GIVEN_AT_NM = 1.52, 4500, 230


def contaminant(first_nm: float = _GRID_NM[0]) -> Curve:
    """Invented: a film like an organic one, whose spectrum of change is that in table 4 of Bramstedt (2012)."""
    return _absorber(k=0.19, decay_nm=145, first_nm=first_nm)


def note_contaminant() -> Curve:
    """That of mfactor 1.0, whose numbers the note's method keeps."""
    return _absorber(k=0.2, decay_nm=120)


def _absorber(k: float, decay_nm: float, first_nm: float = _GRID_NM[0]) -> Curve:
    nm = np.concatenate([np.arange(5 * (first_nm // 5), _GRID_NM[0], 5.0), _GRID_NM])
    return Curve(nm, np.array([CAUCHY_A + CAUCHY_B_NM2 / nm**2, k * np.exp(-(nm - K_GIVEN_AT_NM) / decay_nm)]))


def origin_of_default(name: str, description: str, stand_in: bool) -> Origin:
    return Origin(name, description, _digest(description), stand_in)


def is_supplied(origin: Origin) -> bool:
    """Whether it is of a file. A default has the digest of its description, and a model set aside that of none."""
    return origin.sha256 not in (_digest(origin.origin), _digest(NO_MODEL))


def _digest(description: str) -> str:
    return hashlib.sha256(description.encode()).hexdigest()


def defaults(profile: Profile, method: str) -> dict[str, tuple[object, str, bool]]:
    """For each table but aluminium: its value, a description, and whether it is a stand-in."""
    has_spectra, first_nm = bool(profile.spectral_channels), float(profile.nominal_wavelength_nm[~profile.blind].min())
    uses_oxide = any(not (coat := profile.coatings.get(name)) or not coat.overcoat for name in profile.surfaces)
    return {
        "contaminant": (note_contaminant(), "an invented ultraviolet absorber", True)
        if method == "note"
        else (contaminant(first_nm), "an invented absorber that changes as SCIAMACHY did in March 2012", True),
        "oxide": (None, "Cauchy formula (Krijger et al. 2014)", uses_oxide and first_nm < CLEAR_OXIDE_FROM_NM),
        "polarisation": (Curve(_GRID_NM, np.zeros((3, _GRID_NM.size))), "no polarisation sensitivity", True),
        "bad_pixels": (BadPixels(profile.pixels), "no bad pixel", has_spectra),
        "events": ((), "only the decontaminations and the cooling after them", bool(profile.orbit)),
        "etalon": (np.ones(profile.pixels), "no on-ground to in-flight correction", has_spectra),
        "wls_burn_in": (np.ones((2, profile.pixels)), "no correction", bool(profile.wls_burn_days)),
        "fit_weights": (None, "the solar signal of the reference day", False),
        "angles": (
            {s.id: profile.nominal_angles(s) for s in profile.states},
            "plausible angles, where a measurement has none",
            any(profile.paths[s.path].angle_names(profile.angles) for s in profile.states),
        ),
        "solar_activity": (None, "none, so the m-factors include the Sun's own changes", False),
        "reference_thickness": (None, "none, so those of the profile", False),
        "instrument_model": (None, NO_MODEL, False),
        "pmd_wavelengths": (
            np.array(profile.pmd_wavelength_nm),
            "plausible centre wavelengths",
            bool(profile.pmd_wavelength_nm),
        ),
    }
