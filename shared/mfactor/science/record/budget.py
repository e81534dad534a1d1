"""The instrument model's errors in the Earth path's correction, on its last day and at the far end of the scan."""

from collections.abc import Sequence

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.inference.posterior import Posterior
from mfactor.science.instrument.instrument_model import InstrumentModel
from mfactor.science.model.forward import OpticalModel, Ray
from mfactor.science.model.scan import ScanCorrection, Viewing, discrepancy_share, scan_views, uncertainty_grid_nm
from mfactor.science.record.problem import RecordProblem
from mfactor.science.record.report import ErrorBudget

# Effects that a reader takes as one cause.
CAUSE_OF = {"thickness changes": "thickness", "thickness at events": "thickness", "aperture": "bench"}


def error_budget(
    record: RecordProblem, posterior: Posterior, rivals: Sequence[Posterior], learned: InstrumentModel
) -> ErrorBudget:
    profile, epochs, grid_nm = record.profile, posterior.problem.epochs, uncertainty_grid_nm(record.profile)
    path, source = profile.earth_path, profile.residual_path(profile.earth_path)
    mean = max((epoch for epoch in epochs.epochs if source in epoch.means), key=lambda epoch: epoch.day).means[source]
    variances = learned.lasting_variances(mean.state, learned.last_day.toordinal(), grid_nm)
    if not (views := [view for view in scan_views(profile) if view.path == path]):
        return ErrorBudget(f"{path} path", grid_nm, {cause: np.sqrt(v) for cause, v in variances.items()})
    view = views[int(discrepancy_share(views, profile)[::-1].argmax()) * -1 - 1]
    viewing = Viewing(mean.angles, epochs.reference_angles[mean.state])
    variances = _across_the_scan(record, posterior, rivals, learned, view, viewing) | variances
    return ErrorBudget(f"{path} path at {view.angles}", grid_nm, {c: np.sqrt(v) for c, v in variances.items()})


def _across_the_scan(
    record: RecordProblem, posterior: Posterior, rivals: Sequence[Posterior], learned: InstrumentModel, view: Ray,
    viewing: Viewing,
) -> dict[str, Floats]:  # fmt: skip
    """An effect's share is its smoothing error, and the rest is the noise's (Rodgers 2000, eq. 3.17 and 3.19)."""
    profile, gaussian, grid_nm = record.profile, posterior.gaussian, uncertainty_grid_nm(record.profile)
    optical = OpticalModel.of(profile, record.model.instrument.table_optics(grid_nm), record.optical.terms, grid_nm)
    age, prior = profile.decades(learned.last_day), record.prior(np.array([float(learned.last_day.toordinal())]))
    scan = ScanCorrection(optical, [view], {profile.residual_path(view.path): viewing}, age)
    here = scan.linear(prior.coefficients(posterior.state), prior.thickness_nm(posterior.state)[0])
    tangent = prior.about(posterior.state)
    jacobian = (here.by_coefficients @ tangent.coefficient_basis + here.by_thickness @ tangent.thickness_basis_nm[0])[0]
    shares = gaussian.smoothing_errors(jacobian) ** 2
    causes = np.array([CAUSE_OF.get(name, name) for name in (*prior.effects, *posterior.problem.covariance.names)])
    variances = {str(cause): shares[:, causes == cause].sum(axis=1) for cause in dict.fromkeys(causes)}
    plain = np.sum((jacobian @ gaussian.root) ** 2, axis=1)
    variances["noise of the record"] = np.maximum(plain - shares.sum(axis=1), 0.0)
    variances["sizes of the priors"] = np.maximum(
        np.sum(jacobian @ posterior.covariance * jacobian, axis=1) - plain, 0.0
    )
    variances["unexplained misfit"] = variances.pop("discrepancy", 0.0) + (age * learned.discrepancy_at(grid_nm)) ** 2
    if rivals:
        others = (scan.value(prior.coefficients(r.state), prior.thickness_nm(r.state)[0]) for r in rivals)
        variances["interference order"] = np.max([(other - here.value)[0] ** 2 for other in others], axis=0)
    return variances
