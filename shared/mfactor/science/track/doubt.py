"""What a window's fit cannot explain, once its outliers and steps are taken in."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.inference.orders import ambiguity
from mfactor.science.inference.posterior import Posterior
from mfactor.science.model.fit import INTERFERENCE_ORDER
from mfactor.science.track.across import other_orders
from mfactor.science.track.window import Windows


@dataclass(frozen=True)
class Doubt:
    """`suspect` names a light path or a table that is the likely cause, or is `INTERFERENCE_ORDER`.

    `log_signal` is the size by pixel of an anomaly that is still in the estimate.
    """

    suspect: str | None
    text: str
    log_signal: Floats | None = field(default=None, compare=False)


def doubt_of(solutions: Sequence[Posterior], windows: Windows, unscreened: Floats | None = None) -> Doubt | None:
    """A wrong table or order leaves anomalies behind, and is then the cause to name."""
    doubt = _of_the_fit(solutions, windows)
    if unscreened is None:
        return doubt
    remains = f"an anomaly remains after {const.SCREENING_ROUNDS} rounds of screening"
    return Doubt(doubt.suspect, f"{doubt.text}; {remains}", unscreened) if doubt else Doubt(None, remains, unscreened)


def _of_the_fit(solutions: Sequence[Posterior], windows: Windows) -> Doubt | None:
    best, epochs = solutions[0], solutions[0].problem.epochs
    chi_square, last = best.reduced_chi_square, int(np.flatnonzero(epochs.measured.any(axis=1))[-1])
    if table := best.suspect_table:
        return Doubt(table, f"the measurements disagree with the '{table}' table")
    by_chance = 1 + const.CHI_SQUARE_SIGMAS * np.sqrt(2 / epochs.present.sum())
    if chi_square > max(windows.options.max_chi_square, by_chance):
        return Doubt(
            None, f"no effect explains the misfit, whose reduced chi-square of {chi_square:.1f} widens the uncertainty"
        )
    sigmas = np.abs(best.gaussian.estimates[0] / best.gaussian.sizes.effects)
    sigmas *= np.array(best.problem.covariance.names) != "level"  # The screening judges the references.
    if sigmas.max(initial=0.0) > const.TENSION_SIGMAS:
        strained = best.problem.covariance.names[sigmas.argmax()]
        return Doubt(None, f"the {strained} has changed by {sigmas.max():.0f} times what its prior expects")
    if orders := other_orders(solutions, last, windows):
        thicknesses = [best.prior.thickness_nm(best.gaussian.mean)[last], *(order.thickness_nm for order in orders)]
        return Doubt(INTERFERENCE_ORDER, ambiguity(thicknesses, windows.profile.surfaces))
    return None
