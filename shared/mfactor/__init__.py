"""Degradation correction for the scan mirrors of satellite spectrometers.

Public are `Corrections`, `Corrected`, `Correction`, `MfactorError`, `InputError` and `mfactor.optics`.
All other modules are internal. docs/python-api.md has examples.
"""

from typing import TYPE_CHECKING

from mfactor.errors import InputError, MfactorError

if TYPE_CHECKING:
    from mfactor.correction import Corrected, Correction, Corrections

__version__ = "2.0.0"
__all__ = ["Corrected", "Correction", "Corrections", "InputError", "MfactorError", "__version__"]


def __getattr__(name: str) -> object:
    # On demand, so that `mfactor --help` does not wait for NumPy.
    if name in __all__:
        import mfactor.correction

        return getattr(mfactor.correction, name)
    raise AttributeError(f"module 'mfactor' has no attribute {name!r}")
