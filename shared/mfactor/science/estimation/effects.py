"""All that may change a signal beside the thicknesses, each with its prior. ATBD section 4 gives the reasons.

A term corrects the optics. An effect adds to ln(signal). Both are sums of modes with standard normal coefficients,
which a `Scale` may make smaller or larger. Sizes are 1 sigma, and ageing is that of ten years at 300 nm.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science.degradation.options import Priors
from mfactor.science.estimation.bins import Bins
from mfactor.science.estimation.epochs import Epochs
from mfactor.science.estimation.kernels import (
    BAND,
    BROAD,
    FINE,
    modes_of,
    pinned,
    solar_shape,
    spectral_covariance,
    spectral_modes,
)
from mfactor.science.estimation.scan import scan_views
from mfactor.science.instrument.instrument_model import Quantity, Term
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import Profile

TERM_GRID_POINTS = 160
# A table that is given has only its larger errors, as those below this share matter only if it is far off.
SMALLEST_MODE_OF_A_TABLE = 0.02
# The nominal errors are those of a stand-in: ln k is wrong by 0.7, and mu2 by 0.15. A rough table has a tenth of that.
STAND_IN_ERROR, ROUGH = {"contaminant": 0.7, "polarisation": 0.15}, 0.1
# How often a table that a user gives is rough, and how often wrong.
CHANCE_OF_A_BAD_TABLE = 0.005

BANDS_LN_K, BANDS_LN_N = 0.1, 0.03
SURFACE_LN_K, SURFACE_K_SLOPE, SURFACE_LN_N = 0.3, 0.4, 0.07
DARKENING_LN_K, DARKENING_SLOPE = 0.4, 0.15
OXIDE_NM, REFERENCE_NM, FOOTPRINT_PER_DEG, LINEARITY = 3.0, 1.0, 0.002, 0.012
SURFACE_OXIDE_NM, MU_FEATURES = 0.3, 0.03
# The change of mu, and the share of it that may have come between the ground and the reference day.
MU_CHANGE, BEFORE_REFERENCE_SHARE = 0.07, 0.2
# An optical change is a polynomial in the age. These are its powers, and the size of each.
AGE_POWERS = ((1, 1.0), (2, 0.4), (3, 0.15))

BAND_SHARE, CHANNEL_SHARE, SOLAR_LINE_SHARE = 0.05, 0.03, 0.1
# A bin spans about a period of the etalon, and keeps this share of it.
ETALON_LEFT_IN_A_BIN = 0.4
# Within this distance of a masked line, a bin varies as much again as the Sun does around it.
LINE_WINGS_NM = 7.0
# Ageing is linear in time, but for this share, which wanders over so many decades. Something changes even at once.
WANDER_SHARE, WANDER_DECADES, MIN_AGE = 0.25, 0.3, 0.05
# Of the Sun's variability: the share of its cycle, that of a normal point, and what an index leaves of the latter.
SOLAR_CYCLE_SHARE, SOLAR_ROTATION_SHARE, LEFT_BY_INDEX = 0.65, 0.4, 0.3
# The Sun of one normal point has so many spectral modes. The finer ones are smaller than its lines, which pass too.
ROTATION_MODES = 10
# A lamp may be set to another brightness at any time. The Moon's is not known at all.
BRIGHTNESS = {"lamp": 0.03, "unknown": 1.0}
DIFFUSER_PER_DEG, DIFFUSER_BENDING, DIFFUSER_LENGTH_DEG = 0.004, 0.002, 3.0
# What is left of a diffuser's speckle in a bin, and the turn of the Sun after which it is another.
RIPPLE, RIPPLE_LENGTH_DEG = 5e-4, 1.2
DISCREPANCY, DISCREPANCY_DECADES = 0.002, 0.15
SMALLEST_TIME_MODE, BROAD_MODES = 0.02, 3
# In a record, the etalon and the Sun's lines last: they follow so many modes in time. Only this share comes and goes.
FINE_TIME_MODES, PASSING_SHARE = 3, 0.3


class Scale(NamedTuple):
    """A size that a prior may have, beside its nominal one. `suspect` is a user's table that it calls in question."""

    factor: float
    probability: float
    suspect: str | None = None


LOSS_SCALES = (Scale(0.8, 0.4), Scale(0.3, 0.3), Scale(2.0, 0.29), Scale(6.0, 0.01))
# A record could shift a small loss into the films and be sure of it, so it is not offered the smallest.
RECORD_LOSS_SCALES = tuple(scale for scale in LOSS_SCALES if scale != min(LOSS_SCALES))


def prior_scales(instrument: Instrument, priors: Priors, for_record: bool) -> dict[str, tuple[Scale, ...]]:
    """The sizes that are not known beforehand. The solver starts with the first of each."""
    keydata = instrument.keydata
    # One film on all surfaces and at all times is what a contaminant table claims.
    claimed = None if "contaminant" in keydata.stand_ins else "contaminant"
    scales = {
        "flaws": (Scale(0.003, 0.5), Scale(0.3, 0.2, claimed), Scale(1.0, 0.3, claimed)),
        "bands": (Scale(1.0, 0.3), Scale(0.1, 0.5), Scale(3.0, 0.2)),
        "reference": (Scale(0.01, 0.9), Scale(1.0, 0.1)),
        "diffuser": (Scale(1.0, 0.45), Scale(0.01, 0.45), Scale(3.0, 0.1)),
        "diffuser detail": (Scale(1.0, 0.3), Scale(0.01, 0.3), Scale(0.3, 0.2), Scale(3.0, 0.2)),
        "features": (Scale(1.0, 0.4), Scale(0.1, 0.3), Scale(3.0, 0.3)),
        "loss": RECORD_LOSS_SCALES if for_record else LOSS_SCALES,
        "loss detail": tuple(Scale(factor, 0.25) for factor in (0.5, 0.15, 1.5, 5.0)),
        "roughness": tuple(Scale(factor, 0.2) for factor in (10.0, 0.3, 1.0, 3.0, 30.0)),
        "discrepancy": (Scale(0.01, 0.6), *(Scale(factor, 0.08) for factor in (0.1, 0.3, 1.0, 3.0, 10.0))),
    }
    for table, stated in (("contaminant", priors.contaminant), ("polarisation", priors.polarisation)):
        own = stated / STAND_IN_ERROR[table]
        if table in keydata.stand_ins:
            scales[table] = (Scale(max(own, 1.0), 1.0),)
        elif table == "contaminant" and keydata.contaminant.errors is not None:
            # It was derived from the record, and trades its errors against the thicknesses'.
            scales[table] = (Scale(max(own, ROUGH), 0.9), Scale(1.0, 0.1))
        else:
            worse = (Scale(factor, CHANCE_OF_A_BAD_TABLE, table) for factor in (ROUGH, 1.0) if factor > own)
            scales[table] = (Scale(own, 1.0), *worse)
    return scales


# With an instrument model, a day has only its additive effects to size. The model has taken the diffuser's seasons out.
SCALES_WITH_A_MODEL = {
    "loss": RECORD_LOSS_SCALES,
    "diffuser": (Scale(0.05, 0.99), Scale(1.0, 0.01)),
    "slack": (Scale(0.05, 0.9), Scale(0.3, 0.07), Scale(1.0, 0.03)),
}

# The scale that each effect follows. The others keep their nominal size.
SCALE_OF = {
    "film": "contaminant",
    "absorption bands": "bands",
    "polarisation features": "features",
    "polarisation": "polarisation",
    "reference thickness": "reference",
    "thickness changes": "roughness",
    "thickness off the model": "slack",
    "diffuser": "diffuser",
    "discrepancy": "discrepancy",
    **dict.fromkeys(("bench", "aperture"), "loss"),
    **dict.fromkeys(
        ("film of each surface", "darkening", "oxide", "footprint", "polarisation change", "linearity"), "flaws"
    ),
}


def optical_terms(instrument: Instrument, for_record: bool) -> list[Term]:
    """A day cannot tell apart how a change ran in time, nor what lay on the mirrors before it began."""
    profile, stand_ins = instrument.profile, instrument.keydata.stand_ins
    nominal_nm = profile.nominal_wavelength_nm
    nm = np.geomspace(0.99 * nominal_nm.min(), 1.01 * nominal_nm.max(), TERM_GRID_POINTS)
    grey, slope, fading = np.ones((1, nm.size)), np.log(nm / 300)[None], np.minimum(300 / nm, 1.0)
    powers = AGE_POWERS if for_record else AGE_POWERS[:1]

    def term(effect: str, quantity: Quantity, modes: Floats, surface: str | None = None, power: int = 0) -> Term:
        return Term(effect, quantity, surface, power, nm, modes)

    def errors(table: str, covariance: Floats) -> Floats:
        is_rough = for_record or table in stand_ins
        return modes_of(covariance) if is_rough else modes_of(covariance, SMALLEST_MODE_OF_A_TABLE)

    n = spectral_covariance(nm, (0.35, 2 * BROAD), (0.12 * fading, 2 * BAND), (0.04 * fading**2, BAND))
    k = spectral_covariance(nm, (0.7, BROAD), (0.2 * fading, BAND), (0.03 * fading**2, FINE)) + 0.5 * slope.T @ slope
    mu = spectral_covariance(nm, (1.0, BROAD), (0.7 * fading**0.5, 1.5 * BAND), (0.15 * fading, 1.5 * FINE))
    mu_change = spectral_modes(nm, (fading, BROAD), (0.15 * fading, 1.5 * BAND), smallest=0.03)
    terms = [
        term("film", "n", errors("contaminant", n)),
        term("film", "k", errors("contaminant", k)),
        term("polarisation", "mu2", STAND_IN_ERROR["polarisation"] * errors("polarisation", mu)),
        term("polarisation", "mu3", 0.7 * STAND_IN_ERROR["polarisation"] * errors("polarisation", mu)),
        term("oxide", "oxide_nm", OXIDE_NM * grey),
        *(term("footprint", "footprint_per_deg", FOOTPRINT_PER_DEG * grey, surface) for surface in profile.surfaces),
        term("linearity", "linearity", LINEARITY * grey),
    ]
    if for_record and "contaminant" in stand_ins:
        bands = spectral_modes(nm, (fading**3, BAND), (0.5 * fading**3, FINE), smallest=0.01)
        terms += [term("absorption bands", "n", BANDS_LN_N * bands), term("absorption bands", "k", BANDS_LN_K * bands)]
    if for_record and "polarisation" in stand_ins:
        features = MU_FEATURES * spectral_modes(nm, (fading**0.5, 1.5 * FINE), smallest=0.05)
        terms += [term("polarisation features", quantity, features) for quantity in ("mu2", "mu3")]
    for power, share in powers:
        darkening = share * np.vstack([DARKENING_LN_K * grey, DARKENING_SLOPE * slope])
        terms.append(term("darkening", "k", darkening, power=power))
        terms += [term("polarisation change", q, share * MU_CHANGE * mu_change, power=power) for q in ("mu2", "mu3")]
    for surface in profile.surfaces if len(profile.surfaces) > 1 else ():
        own_k = np.vstack([SURFACE_LN_K * grey, SURFACE_K_SLOPE * slope])
        terms.append(term("film of each surface", "k", own_k, surface))
        terms.append(term("film of each surface", "n", SURFACE_LN_N * grey, surface))
        terms += [term("oxide", "oxide_nm", SURFACE_OXIDE_NM * grey, surface)] * for_record
    for mu_name in ("mu2", "mu3") if for_record else ():
        terms.append(term("polarisation change", mu_name, BEFORE_REFERENCE_SHARE * MU_CHANGE * mu_change))
    for surface in profile.surfaces if for_record else ():
        terms.append(term("reference thickness", "thickness_nm", REFERENCE_NM * grey, surface))
    return terms


@dataclass(frozen=True, eq=False)
class Effect:
    """It adds `weights[e, p, j] * modes[m, b]` for each j and m. A local one has new coefficients in every epoch.

    `part` tells effects of one name apart: an aperture, or a light path. A detail follows a scale of its own.
    """

    name: str
    weights: Floats
    modes: Floats
    part: str = ""
    is_local: bool = False
    is_detail: bool = False

    @property
    def scale(self) -> str:
        return SCALE_OF.get(self.name, "") + " detail" * self.is_detail

    def with_details_apart(self) -> list["Effect"]:
        """Its first course in time and its broadest modes, and the rest.

        A record that is sure that the many details are small would otherwise take the whole effect for small.
        """
        first, later, broad = self.weights[..., :1], self.weights[..., 1:], self.modes[:BROAD_MODES]
        details = [(first, self.modes[BROAD_MODES:]), (later, self.modes)]
        return [replace(self, weights=first, modes=broad)] + [
            replace(self, weights=w, modes=m, is_detail=True) for w, m in details
        ]

    def above(self, smallest: float) -> "Effect":
        """Without the modes that are smaller everywhere, at its nominal size. The largest stays."""
        sizes = np.abs(self.weights).max() * np.abs(self.modes).max(axis=1)
        return replace(self, modes=self.modes[sizes >= min(smallest, sizes.max())])


class Effects:
    """The effects at the wavelengths of some bins. Their spectra are computed once."""

    def __init__(self, bins: Bins, profile: Profile, priors: Priors, discrepancy: Floats | None = None) -> None:
        """`discrepancy` is that which a record has shown, by bin. A day has no other."""
        nm, self._priors, self._has_discrepancy = bins.centre_nm, priors, discrepancy is not None
        self._etalon = ETALON_LEFT_IN_A_BIN * priors.etalon
        self._has_views = bool(scan_views(profile))
        fading, solar = (300 / nm) ** 1.5, solar_shape(nm)
        wings = sum(np.exp(-(((nm - line.centre_nm) / LINE_WINGS_NM) ** 2)) for line in profile.masked_lines)
        self._lines = priors.solar_variability * solar * (SOLAR_LINE_SHARE + wings)
        channels = 1.0 * (bins.channel == np.unique(bins.channel)[:, None])
        smooth_loss = spectral_modes(nm, (fading, BROAD), (BAND_SHARE * fading, BAND))
        self.grey, self._loss = np.ones((1, nm.size)), np.vstack([smooth_loss, CHANNEL_SHARE * channels])
        self.stray = np.vstack([self.grey, smooth_loss, channels / 4])
        self._sun = spectral_modes(nm, (solar, BROAD), (0.3 * solar, FINE), smallest=0.005)
        # A filament that cools dims as 1 / wavelength. Its window darkens as the bench does.
        self._lamp = np.vstack([300 / nm, 0.1 * smooth_loss])
        smooth_diffuser = 1 + spectral_covariance(nm, (0.5, BROAD), (0.1, BAND))
        self._diffuser = modes_of(smooth_diffuser, 0.01)
        size = nominal_discrepancy(nm) if discrepancy is None else discrepancy
        self._discrepancy = spectral_modes(nm, (0.9 * size, BROAD), (0.45 * size, BAND), smallest=0.05)

    def of(self, epochs: Epochs) -> list[Effect]:
        found = [*self._ageing(epochs), *self._of_the_sun(epochs), *self._levels(epochs), *self._diffusers(epochs)]
        if epochs.is_record:
            found = [part for e in found for part in (e.with_details_apart() if e.scale == "loss" else [e])]
            found += self._of_the_references(epochs)
        # The discrepancy is there to widen the correction at other angles. Without any, the residuals take it up.
        if (epochs.is_record or self._has_discrepancy) and self._has_views:
            found += self._discrepancies(epochs)
        return [effect for effect in found if effect.weights.any() and effect.modes.any()]

    def shared_covariance(self, epochs: Epochs, etalon: float) -> Floats:
        """Of what is too fine for modes, and common to the paths of an epoch: the etalon and the Sun's lines."""
        sunlit, seen = epochs.of_source("sun", "unknown"), 1.0 * epochs.measured
        lines = self._lines[:, None, None] * sunlit
        ripple = np.maximum(np.maximum(np.abs(epochs.ages), MIN_AGE) * self._etalon, etalon)[:, None] * seen
        shared = lines[..., None] * lines[..., None, :] + ripple[..., None] * ripple[..., None, :]
        return shared * (1.0 if not epochs.is_record else PASSING_SHARE**2)

    def _ageing(self, epochs: Epochs) -> Iterator[Effect]:
        priors, ages, profile = self._priors, epochs.ages, epochs.profile
        wander = WANDER_SHARE**2 * pinned(ages, 0 * ages, WANDER_DECADES)
        ageing = modes_of(np.outer(ages, ages) + wander + MIN_AGE**2, SMALLEST_TIME_MODE)
        yield Effect("bench", _weights(epochs.measured, ageing), priors.bench_loss * self._loss)
        yield Effect("lamp", _weights(epochs.of_source("lamp"), ageing), priors.lamp_ageing * self._lamp)
        if epochs.is_record:
            yield Effect(
                "etalon", _weights(epochs.measured, ageing[:FINE_TIME_MODES]), self._etalon * np.eye(self.grey.size)
            )
        apertures = sorted({profile.paths[path].aperture for path in epochs.paths})
        for aperture in apertures if len(apertures) > 1 else ():
            behind = epochs.on_paths(*(path for path in epochs.paths if profile.paths[path].aperture == aperture))
            yield Effect("aperture", _weights(behind, ageing), priors.aperture_loss * self._loss, aperture)

    def _of_the_sun(self, epochs: Epochs) -> Iterator[Effect]:
        sunlit, modes = epochs.of_source("sun", "unknown"), self._priors.solar_variability * self._sun
        if not epochs.is_record:
            yield Effect("sun", sunlit[..., None], modes)
            return
        excursion = np.array([epoch.solar_excursion for epoch in epochs.epochs])
        indexed, ages = np.isfinite(excursion), epochs.ages
        left = np.where(indexed, LEFT_BY_INDEX, 1.0)
        # The Sun of the reference day is an offset in every epoch.
        slow = SOLAR_CYCLE_SHARE**2 * pinned(ages, 0 * ages, WANDER_DECADES) + SOLAR_ROTATION_SHARE**2
        index = np.nan_to_num(excursion)
        index *= 2 / (np.ptp(np.r_[index, 0.0]) or 1.0)
        course = modes_of(np.outer(left, left) * slow + np.outer(index, index), SMALLEST_TIME_MODE)
        yield Effect("sun", _weights(sunlit, course), modes)
        yield Effect("solar lines", _weights(sunlit, course[:FINE_TIME_MODES]), np.diag(self._lines))
        rotation = _weights(sunlit, SOLAR_ROTATION_SHARE * left[None])
        yield Effect("sun", rotation, modes[:ROTATION_MODES], is_local=True)

    def _levels(self, epochs: Epochs) -> Iterator[Effect]:
        """A single day's level has its reference's jitter too, which a record has among the references' effects."""
        is_day, jitter = not epochs.is_record, self._priors.jitter
        variance = jitter**2 * (is_day + 1 / epochs.count)
        variance += sum(size**2 * epochs.of_source(source) for source, size in BRIGHTNESS.items())
        for path in epochs.paths:
            yield Effect("level", (np.sqrt(variance) * epochs.on_paths(path))[..., None], self.grey, path, not is_day)

    def _diffusers(self, epochs: Epochs) -> Iterator[Effect]:
        for path in epochs.paths:
            if angle := epochs.profile.paths[path].diffuser_angle:
                angles, seen_by = epochs.angle_deg(path, angle), epochs.on_paths(path)
                broad, fine = (
                    modes_of(diffuser_covariance(*angles), 0.01),
                    modes_of(pinned(*angles, RIPPLE_LENGTH_DEG), 0.05),
                )
                yield Effect("diffuser", _weights(seen_by, broad), self._diffuser, path)
                # A day cannot tell whether it has both or one.
                is_detail = epochs.is_record
                yield Effect(
                    "diffuser", _weights(seen_by, fine), RIPPLE * np.eye(self.grey.size), path, is_detail=is_detail
                )

    def _of_the_references(self, epochs: Epochs) -> Iterator[Effect]:
        """A reference's noise and jitter are the same in every ratio. Its noise is half the variance of one."""
        for state in epochs.reference_angles:
            own = epochs.state == state
            variance = np.nan_to_num(np.median(epochs.variance[:, own], axis=1), posinf=0.0) / 2
            size = np.hypot(self._priors.jitter, BRIGHTNESS.get(epochs.profile.state(state).source, 0.0))
            modes = np.vstack([np.diag(np.sqrt(variance)), size * self.grey])
            yield Effect("references", 1.0 * own[..., None], modes, str(state))

    def _discrepancies(self, epochs: Epochs) -> Iterator[Effect]:
        """What the model lacks may be another on each path (Kennedy and O'Hagan 2001)."""
        ages = epochs.ages
        course = modes_of(np.outer(ages, ages) + 0.25 * pinned(ages, 0 * ages, DISCREPANCY_DECADES), 0.1)
        for path in epochs.paths:
            yield Effect("discrepancy", _weights(epochs.on_paths(path), course), self._discrepancy, path)


def nominal_discrepancy(wavelength_nm: Floats) -> Floats:
    return DISCREPANCY * 300 / wavelength_nm


def diffuser_covariance(angle_deg: Floats, reference_deg: Floats) -> Floats:
    offset_deg, bending = angle_deg - reference_deg, pinned(angle_deg, reference_deg, DIFFUSER_LENGTH_DEG)
    return DIFFUSER_PER_DEG**2 * np.outer(offset_deg, offset_deg) + DIFFUSER_BENDING**2 * bending


def _weights(seen_by: Floats | Mask, course: Floats) -> Floats:
    """From who sees it, by epoch and path, and modes over the epochs."""
    return seen_by[..., None] * course.T[:, None]
