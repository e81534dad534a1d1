"""The measures of error, for the benchmarks that report them and the tests that bound them."""

from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mfactor import Correction
from mfactor.arrays import Floats, Integers
from mfactor.science.daily import analyse_day
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.options import FitOptions
from mfactor.science.instrument.profile import Profile
from mfactor.science.model.scan import uncertainty_grid_nm
from mfactor.science.observe.scanner import Scanner, ScannerModel
from mfactor.simulation.spectrometer import Simulator

MIDDLE_DEG, END_DEG = 30.5, 61.0


def checked_pixels(profile: Profile, channels: int = 3) -> Integers:
    return np.concatenate([np.arange(c.check_pixels[0], c.check_pixels[1] + 1) for c in profile.channels[:channels]])


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def read_truth(case: Path, day: object) -> np.ndarray:
    return np.genfromtxt(case / f"truth/mfactors_{day}.csv.gz", delimiter=",", names=True)


def scan_angle_error(correction: Correction, true_ratio: Floats, profile: Profile) -> Floats:
    """Of a delivered file: the nadir factor at 61 degrees over that at 30.5, in the checked pixels of channels 1-3."""
    middle, end = correction.factor("nadir", [MIDDLE_DEG, END_DEG])
    return (end / middle / true_ratio - 1)[checked_pixels(profile)]


def false_structure(mfactor: Floats, truth: Floats, profile: Profile) -> float:
    """The rms error of ln M at 325-335 nm in channel 2, after a cubic is taken off."""
    span = profile.pixels_of(profile.channels[1])
    offset_nm = profile.nominal_wavelength_nm[span] - 330
    offset_nm, error = (values[np.abs(offset_nm) <= 5] for values in (offset_nm, np.log(mfactor / truth)[span]))
    return rms(error - np.polyval(np.polyfit(offset_nm, error, 3), offset_nm))


def scan_ratio(instrument: Instrument, thickness_nm: Floats) -> Floats:
    profile = instrument.profile
    scanner = Scanner.at(instrument, profile.nominal_wavelength_nm[checked_pixels(profile)])
    middle, end = (scanner.path("nadir", Angles.of({"esm_angle": angle})) for angle in (MIDDLE_DEG, END_DEG))
    then, now = (end.throughput(d) / middle.throughput(d) for d in (profile.reference_nm, np.maximum(thickness_nm, 0)))
    return then / now


class Trial(NamedTuple):
    """One day's fit against the truth. A pull is an error over its stated sigma. A failed fit counts as it came out."""

    scan_error: Floats
    scan_pull: Floats
    thickness_pull: Floats
    failed: bool
    doubted: bool


def trial(simulator: Simulator, day: date, method: str = "robust", known: Instrument | None = None) -> Trial:
    """`known` is the instrument as the fit believes it to be."""
    true, profile = simulator.truth.instrument, simulator.truth.instrument.profile
    states = [profile.state(state) for state in (62, 49, 53, 61)]
    model = ScannerModel(known or true, {state.id: simulator.measure(state, profile.reference_day) for state in states})
    fit = analyse_day(day, [simulator.measure(state, day) for state in states], model, FitOptions(method)).fit
    true_nm, wavelength_nm = simulator.truth.thickness_nm(day), profile.nominal_wavelength_nm[checked_pixels(profile)]
    error = scan_ratio(known or true, np.array(fit.thickness_nm)) / scan_ratio(true, true_nm) - 1
    stated = fit.attribution.scan_uncertainty["nadir"][-1] if fit.attribution else np.nan * uncertainty_grid_nm(profile)
    sigma = np.interp(wavelength_nm, uncertainty_grid_nm(profile), stated)
    return Trial(
        error, error / sigma, (fit.thickness_nm - true_nm) / fit.uncertainty_nm, bool(fit.failure), bool(fit.doubt)
    )
