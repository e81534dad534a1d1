"""The plot in a delivery's document takes a third of the delivery's time, so the tests draw each kind of it once.

A kind is an instrument, with ratios that are ordinary, far off or not finite. The installed script draws every plot.
"""

import os
from hashlib import sha256
from pathlib import Path

import numpy as np

from mfactor.archive.files import write_atomically
from mfactor_deliver import document, issue

FOLDER_VARIABLE = "TEST_PLOTS"


def install():
    issue.ratio_plot = _ratio_plot


def _ratio_plot(ratio, profile):
    values = np.concatenate([np.ravel(values) for values in ratio.values()])
    kind = profile.name, profile.pixels, np.isfinite(values).all(), ((values < 0.5) | (values > 2)).any()
    path = Path(os.environ[FOLDER_VARIABLE], sha256(repr(kind).encode()).hexdigest())
    if not path.exists():
        write_atomically(path, document.ratio_plot(ratio, profile), guarantee="none")
    return path.read_bytes()
