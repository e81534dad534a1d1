"""What goes into a version 8 file, which has one index and no polarisation sensitivity, and what that loses."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mfactor.arrays import Floats
from mfactor.optics.materials import Materials
from mfactor.pipeline.gate.checklist import A_MODEL, VERSION_8, check
from mfactor.pipeline.gate.evidence import Evidence
from mfactor.science import constants as const
from mfactor.science.delivery.causes import Cause, Remedy, Topic
from mfactor.science.delivery.equivalent import Equivalent, equivalent_film
from mfactor.science.delivery.verdict import Finding
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.profile import PathName
from mfactor.science.model.scan import uncertainty_grid_nm
from mfactor.science.observe.scanner import Scanner, ScannerModel
from mfactor.science.track.values import DayValues

# A smaller loss would be stated as 0.00 %.
SMALLEST_STATED = 5e-5


@dataclass(frozen=True, eq=False)
class Version8Model:
    """Without an instrument model the file holds all that is known, and has no `equivalent`."""

    materials: Materials
    thickness_nm: Floats
    residuals: dict[PathName, Floats]
    pmd_residuals: dict[PathName, Floats]
    equivalent: Equivalent | None = None


# The days of one delivery.
@lru_cache(maxsize=16)
def version_8_model(values: DayValues, model: ScannerModel) -> Version8Model:
    """At each path's own angles the file gives what the full model does, for the PMDs too."""
    instrument, thickness_nm, scanner = model.instrument, values.thickness.thickness_nm, model.detector.scanner
    residuals = {path: values.paths[path].residual for path in instrument.profile.delivered}
    pmd_residuals = dict.fromkeys(residuals, values.pmd_residual)
    if not instrument.keydata.instrument_model or not np.isfinite(thickness_nm).all():
        return Version8Model(scanner.optics.materials[0], thickness_nm, residuals, pmd_residuals)
    angles = {path: values.paths[path].angles for path in residuals}
    film = equivalent_film(instrument, values.day, thickness_nm, angles, model.wavelength_nm)
    plain, then_nm = Scanner(instrument, film.optics), instrument.profile.reference_nm
    for path, at in angles.items():
        full = scanner.on(values.day).path(path, at).throughput(thickness_nm) / scanner.path(path, at).throughput(
            then_nm
        )
        now, then = map(plain.path(path, at).throughput, (film.thickness_nm, then_nm))
        lacking = full * then / now
        residuals[path] = np.where(instrument.profile.blind, 1.0, residuals[path] * lacking)
        pmd_residuals[path] = values.pmd_residual * lacking[model.pmd_pixels]
    return Version8Model(film.optics.materials[0], film.thickness_nm, residuals, pmd_residuals, film)


def loss_of(values: DayValues, model: ScannerModel, path: PathName, angles: Angles) -> Floats:
    """For unpolarised light, at `uncertainty_grid_nm`. It is 0 where no version 8 file is written."""
    profile = model.instrument.profile
    film = version_8_model(values, model).equivalent if profile.delivery.envisat else None
    grid_nm = uncertainty_grid_nm(profile)
    return film.loss_at(path, angles, grid_nm) if film else np.zeros_like(grid_nm)


@check("version_8", VERSION_8, A_MODEL)
def check_version_8(evidence: Evidence) -> Iterator[Finding]:
    """It is always there, so it is a fact until it reaches a limit. The last day has the thickest films as a rule."""
    model, day = evidence.plan.support.model, evidence.outlook.days[-1]
    if not (film := version_8_model(day, model).equivalent):
        return  # Its thicknesses are not finite, which another check finds.
    harms = [
        evidence.limits.harm(view.path, np.interp(model.wavelength_nm, film.wavelength_nm, loss))
        for view, loss in zip(film.views, film.loss, strict=True)
    ]
    plain, polarised = (
        max(
            (h for v, h in zip(film.views, harms, strict=True) if bool(v.q or v.u) == kind),
            key=lambda h: h.size,
        )
        for kind in (False, True)
    )
    if max(plain.size, polarised.size) < SMALLEST_STATED:
        return
    what = (
        f"version 8 has one index and no polarisation sensitivity, so it departs from the instrument model by up to "
        f"{plain.error:.2%} for unpolarised light, and by {polarised.error:.2%} for light that is "
        f"{const.EARTH_POLARISATION:.0%} polarised"
    )
    cause = Cause("configuration", day.day, "version 8", "version_8", (Remedy("use_netcdf"),))
    yield Finding("version_8", what, plain, cause, standing=True, lasting=Topic("version_8"))
