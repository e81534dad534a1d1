"""The ageing of the bench and the lamp: a record estimates it, and a day's prior is centred on that estimate.

A day's prior about 0 would count the assumption of no ageing twice, and so draw the thicknesses off the model's.
"""

import numpy as np

from mfactor.arrays import Floats
from mfactor.science.inference.posterior import Posterior
from mfactor.science.instrument.instrument_model import Ageing
from mfactor.science.model.epochs import LAMP


def fitted_ageing(posterior: Posterior, node_days: Floats, bin_nm: Floats) -> tuple[Ageing, ...]:
    """Linear in time between the epochs that saw it. On the reference day it is 0."""
    epochs, order, parts = posterior.problem.epochs, np.argsort(bin_nm), []
    bench = posterior.added("bench") + posterior.added("aperture")
    for name, seen_by in epochs.ageing_parts.items():
        seen_by = seen_by * epochs.measured
        if (seen := np.flatnonzero(seen_by.any(axis=1))).size:
            values = (posterior.added(LAMP) if name == LAMP else bench)[order][:, seen, seen_by[seen].argmax(axis=1)]
            days = np.r_[epochs.profile.reference_day.toordinal(), epochs.days[seen]]
            in_time = np.argsort(days)
            by_bin = [np.interp(node_days, days[in_time], np.r_[0.0, row][in_time]) for row in values]
            parts.append(Ageing(name, bin_nm[order], np.transpose(by_bin)))
    return tuple(parts)
