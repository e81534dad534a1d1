"""Interference orders: a film that is thicker by half a wavelength reflects about the same."""

from collections.abc import Sequence

import numpy as np

from mfactor.arrays import Floats
from mfactor.science import constants as const
from mfactor.science.inference.posterior import Posterior
from mfactor.science.inference.problem import Prior


def _separation(one: Posterior, other: Posterior, day: Prior) -> tuple[Floats, Floats]:
    """How far apart the thicknesses are on the one day that the prior is of, and the first solution's 1 sigma."""
    apart_nm = np.abs(day.thickness_nm(other.state) - day.thickness_nm(one.state))
    return apart_nm, np.linalg.norm(day.about(one.state).thickness_basis_nm @ one.gaussian.root, axis=-1)


def is_same_minimum(one: Posterior, other: Posterior, day: Prior, shortest_nm: float) -> bool:
    apart_nm, sigma_nm = _separation(one, other, day)
    return (
        one.converged
        and other.converged
        and bool(np.all(apart_nm < np.minimum(sigma_nm, const.ORDER_SHARE * shortest_nm)))
    )


def is_other_order(
    one: Posterior, other: Posterior, day: Prior, shortest_nm: float, sigmas: float = const.ORDER_SIGMAS
) -> bool:
    apart_nm, sigma_nm = _separation(one, other, day)
    return bool(np.any(apart_nm > np.maximum(const.ORDER_SHARE * shortest_nm, sigmas * sigma_nm)))


def on_other_orders(best: Posterior, others: Sequence[Posterior], day: Prior, shortest_nm: float) -> list[Posterior]:
    """The best solution of each further order that fits about as well. `others` come the best first."""
    kept, widening = [best], max(best.reduced_chi_square, 1.0)
    for other in others:
        is_rival = other.converged and (best.log_probability - other.log_probability) / widening < const.ORDER_LOG_ODDS
        kept += [other] * (is_rival and all(is_other_order(one, other, day, shortest_nm) for one in kept))
    return kept[1:]


def ambiguity(thicknesses_nm: Sequence[Floats], surfaces: Sequence[str]) -> str:
    """The first of the solutions is the one that is used."""
    surface = int(np.ptp(thicknesses_nm, axis=0).argmax())
    used, *others = (f"{nm[surface]:.0f}" for nm in thicknesses_nm)
    return (
        f"another interference order fits about as well: {' or '.join(others)} nm on {surfaces[surface]}, beside the "
        f"{used} nm that are used; the uncertainty covers both"
    )
