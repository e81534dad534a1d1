"""One day of a window across the scan: its thicknesses, and the uncertainty of leaving the measured angles."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mfactor.science.inference.orders import on_other_orders
from mfactor.science.inference.posterior import Posterior
from mfactor.science.instrument.profile import PathName
from mfactor.science.model.scan import ScanCorrection, Viewing, discrepancy_share, scan_views, uncertainty_grid_nm
from mfactor.science.track.propagation import Propagated, Solution, propagate
from mfactor.science.track.window import Windows


def across_the_scan(
    solutions: Sequence[Posterior], epoch: int, viewings: Mapping[PathName, Viewing], windows: Windows
) -> Propagated:
    """Its views are those of `scan_views`. `viewings` has the angles of the paths that give the residuals."""
    best, profile, bin_nm = solutions[0], windows.profile, windows.bins.centre_nm[~windows.bins.infrared]
    age, views, grid_nm = best.problem.epochs.ages[epoch], scan_views(profile), uncertainty_grid_nm(profile)
    scan = ScanCorrection(windows.on_grid, views, viewings, age) if views else None
    covered = (windows.bins.centre_nm[~windows.bins.unchecked].min() <= grid_nm) & (grid_nm <= bin_nm.max())
    propagated = propagate(best, epoch, scan, covered, other_orders(solutions, epoch, windows), windows.learned)
    if not windows.learned or not views:
        return propagated
    discrepancy = np.outer(discrepancy_share(views, profile), age * windows.learned.discrepancy_at(grid_nm))
    return propagated._replace(scan_sigma=np.hypot(propagated.scan_sigma, discrepancy))


def other_orders(solutions: Sequence[Posterior], epoch: int, windows: Windows) -> list[Solution]:
    """The interference orders that fit about as well: the record if there is a model, and else the window."""
    (best, *others), whole = solutions, solutions[0].prior
    if learned := windows.learned:
        day = best.problem.epochs.days[epoch]
        return [Solution(mode.coefficients, learned.on_day(mode.thickness_nm, day)) for mode in learned.modes[1:]]
    prior = replace(
        whole, thickness_mean_nm=whole.thickness_mean_nm[[epoch]], thickness_basis_nm=whole.thickness_basis_nm[[epoch]]
    )
    rivals = on_other_orders(best, others, prior, windows.bins.centre_nm.min())
    return [Solution(prior.coefficients(r.gaussian.mean), prior.thickness_nm(r.gaussian.mean)[0]) for r in rivals]
