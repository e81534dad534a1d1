"""What a target's Earth views say of the mirrors, once the scene is integrated out (ATBD section 10).

All that the angles have in common is the Earth's own, and so is each angle's level and seasons. What is left is how the
angles drift apart, which is the instrument's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mfactor.arrays import Floats, Integers, Mask
from mfactor.science import constants as const
from mfactor.science.instrument.profile import DAYS_A_DECADE, Profile
from mfactor.science.model.changes import Change
from mfactor.science.model.forward import Ray
from mfactor.science.observe.targets import Target
from mfactor.science.statistics import robust_sigma

# Normal points that lie far from a smooth drift, as after a volcano, are left out in so many rounds.
ROUNDS = 4
# A direction with less than this share of the largest singular value is lost in rounding.
ROUNDING = 1e-8


@dataclass(frozen=True, eq=False)
class Contrasts:
    """`rows @ values @ columns` has a noise of 1 and nothing of the scene, for values by normal point and bin."""

    rows: Floats
    columns: Floats
    outliers: int

    @classmethod
    def of(cls, target: Target, changes: Sequence[Change]) -> Self:
        known, kept = np.isfinite(target.value).all(axis=0), np.ones(target.day.size, dtype=bool)
        scene = np.c_[_indicators(target.period), of_each_part(target, scene_terms(target, changes))]
        count = int(min(np.ptp(target.day) // const.DRIFT_KNOT_DAYS, const.DRIFT_KNOTS)) + 1
        knots = np.linspace(target.day.min(), target.day.max(), count, endpoint=False)
        drift = of_each_part(target, np.maximum(target.day[:, None] - knots, 0.0) / DAYS_A_DECADE)
        for _ in range(ROUNDS):
            weight = np.sqrt(target.count * kept)[:, None]
            of_scene = _basis(weight * scene)
            of_drift = _basis(
                weight * drift - of_scene @ (of_scene.T @ (weight * drift)), float(np.linalg.norm(weight * drift))
            )
            both, values = np.c_[of_scene, of_drift], weight * target.value[:, known]
            residual, share = values - both @ (both.T @ values), kept - np.sum(both**2, axis=1)
            outlying = _outlying(residual, share)
            if not outlying.any():
                break
            used, kept = kept, kept & ~outlying
        else:
            kept = used
        columns = np.zeros((known.size, known.sum()))
        columns[known] = np.linalg.inv(np.linalg.cholesky(_noise(target, residual, float(share.sum())))).T
        return cls((weight * of_drift).T, columns, int((~kept).sum()))

    def whitened(self, values: Floats) -> Floats:
        """Further axes stay last."""
        by_row = np.tensordot(self.rows, np.nan_to_num(values), 1)
        return np.einsum("rb...,bc->rc...", by_row, self.columns, optimize=True).reshape(-1, *values.shape[2:])


def scene_terms(target: Target, changes: Sequence[Change]) -> Floats:
    """A part's level, seasons and slope in the angle, and a step wherever the target's source has changed."""
    means = np.array([target.scan_deg[target.part == part].mean() for part in range(target.part.max() + 1)])
    steps = (change.course(target.day) for change in changes if change.state == target.state.id)
    return np.column_stack([np.ones(target.day.size), target.seasons, target.scan_deg - means[target.part], *steps])


def of_each_part(target: Target, terms: Floats) -> Floats:
    return (_indicators(target.part)[..., None] * terms[:, None]).reshape(len(terms), -1)


def rays_of(target: Target, profile: Profile, more_q: float = 0.0, more_u: float = 0.0) -> list[Ray]:
    path, rays = profile.paths[target.state.path], []
    assert path.scan
    for day, deg, q, u in zip(target.day, target.scan_deg, target.q + more_q, target.u + more_u, strict=True):
        angles = profile.path_angles(target.state.path).updated({path.scan.angle: deg})
        # From the plane of the first surface to the instrument's frame.
        turn = np.radians(2 * path.reflections[0].geometry(angles.by_name)[1])
        age = (day - profile.reference_day.toordinal()) / DAYS_A_DECADE
        turned = np.cos(turn) * q - np.sin(turn) * u, np.sin(turn) * q + np.cos(turn) * u
        rays.append(Ray(target.state.path, angles, age, *turned))
    return rays


def _indicators(numbers: Integers) -> Floats:
    return np.eye(numbers.max() + 1)[numbers]


def _basis(columns: Floats, size: float | None = None) -> Floats:
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > ROUNDING * (size or sizes[0])]


def _outlying(residual: Floats, share: Floats) -> Mask:
    """In the mean of the bins, or in their rms. `share` is that of each point's variance which the residual has."""
    if share.sum() < const.MIN_FREEDOM:
        return np.zeros(share.size, dtype=bool)
    judged = share > 0.1
    scaled = residual / np.sqrt(share.clip(0.1))[:, None]
    mean, rms = scaled.mean(axis=1), np.sqrt(np.mean(scaled**2, axis=1))
    far = np.abs(mean) > const.OUTLYING_POINT * robust_sigma(mean[judged])
    return judged & (far | (rms > const.OUTLYING_POINT * np.median(rms[judged])))


def _noise(target: Target, residual: Floats, freedom: float) -> Floats:
    """The covariance of one view's bins: their few largest principal components, and a part of each bin's own."""
    count, stated = residual.shape[1], target.state.band_noise**2 / 2
    modes = np.linalg.svd(residual, full_matrices=False)[2][: min((count + 2) // 4, const.MAX_COMPONENTS)]
    shared = residual @ modes.T @ modes
    of_each = np.sum((residual - shared) ** 2, axis=0) / max(freedom - len(modes), 1.0) / (1 - len(modes) / count)
    least = const.SCENE_FLOOR**2 * np.median(target.count)
    covariance = np.diag(np.maximum(of_each, least)) + shared.T @ shared / max(freedom, 1.0)
    return covariance + stated * (np.eye(count) + 1) * (freedom < const.MIN_FREEDOM)
