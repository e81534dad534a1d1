"""Section 13: the content check, and the harm and the grade of the stated uncertainty."""

import numpy as np


def content_check(instrument, mfactors, baseline):
    """The left side of eq. 44, by channel."""
    ratio = np.maximum(mfactors / baseline, baseline / mfactors)
    return np.array([ratio[:, p].max() for p in instrument.channels])


def log_limit(instrument, observations):
    """Eq. 45, for a path whose values are no running means."""
    nm = instrument.wavelength
    spans = [(nm >= nm[p].min()) & (nm <= nm[p].max()) for p in instrument.channels]
    gamma = np.max(spans * instrument.check_limits[:, None], axis=0)
    nu = np.median([o.nu for o in observations[-5:]], axis=0)
    return 1.5 * np.log(gamma) * np.maximum(nm.min() / nm, 1) ** 6 + 6 * nu


def harm(log_errors, limit):
    """Eq. 46: the error and its limit. `log_errors` has the pixels on its last axis."""
    size = abs(log_errors).reshape(-1, len(limit)).max(axis=0)
    pixel = np.argmax(size / limit if np.any(size >= limit) else size)
    return np.expm1(size[pixel]), np.expm1(limit[pixel])


def grade(error, limit, is_standing):
    """Eq. 47, for a bounded finding that was not released."""
    if error >= limit:
        return "hold"
    if is_standing:
        return "fact"
    return "warning" if error >= min(0.003, limit / 2) else "note"
