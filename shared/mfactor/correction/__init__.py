"""What a processor calls: one day's file, or a folder of them."""

from mfactor.correction.corrections import Corrected, Corrections
from mfactor.correction.day import Correction

__all__ = ["Corrected", "Correction", "Corrections"]
