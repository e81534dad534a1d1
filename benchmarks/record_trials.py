"""One instrument from its record to the version 8 file of a day, in this process."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from measures import END_DEG, MIDDLE_DEG, checked_pixels, rms
from mfactor.arrays import Floats
from mfactor.config.keydata import stand_ins
from mfactor.errors import MfactorError
from mfactor.science.degradation.estimate.day import analyse_day
from mfactor.science.degradation.model import Scanner, ScannerModel
from mfactor.science.degradation.options import FitOptions, Priors
from mfactor.science.estimation.equivalent import equivalent_film
from mfactor.science.estimation.record import fit_record
from mfactor.science.estimation.report import RecordFit
from mfactor.science.estimation.scan import uncertainty_grid_nm
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import State
from mfactor.simulation.spectrometer import Simulator

DAY = date(2012, 3, 16)
ANGLES = [Angles.of({"esm_angle": deg}) for deg in (MIDDLE_DEG, END_DEG)]


class RecordTrial(NamedTuple):
    """Errors of the nadir correction at 61 degrees over that at 30.5, in the checked pixels of channels 1-3.

    `error` is the version 8 file's, `full_error` the full model's, and `effect` that of one m-factor for all angles.
    The gate holds a delivery from a `share_of_limit` of 1 on, at the latest.
    """

    fit: RecordFit
    error: Floats
    full_error: Floats
    sigma: Floats
    effect: Floats
    polarised_loss: float
    share_of_limit: float


def without_tables(instrument: Instrument, *names: str) -> Instrument:
    defaults = stand_ins.defaults(instrument.profile, "robust")
    origins = tuple(replace(o, stand_in=True) if o.name in names else o for o in instrument.keydata.origins)
    return replace(
        instrument, keydata=replace(instrument.keydata, origins=origins, **{n: defaults[n][0] for n in names})
    )


def schedule(simulator: Simulator, every_days: int | None, last_days: int) -> dict[date, Sequence[State]]:
    """A complete day every so often, and the last days as the mission measured them. `DAY` is complete."""
    profile = simulator.truth.instrument.profile
    span = (DAY - profile.reference_day).days
    complete = {profile.reference_day + timedelta(n) for n in range(0, span, every_days or span)} | {DAY}
    states: dict[date, Sequence[State]] = {}
    states |= {DAY - timedelta(n): simulator.states_on(DAY - timedelta(n)) for n in range(min(last_days, span))}
    for day in complete:
        usual = [s for s in profile.states if s.preferred_from <= day <= s.preferred_until]
        states[day] = profile.states if day == profile.reference_day else usual
    return {day: states[day] for day in sorted(states) if states[day]}


def record_trial(
    known: Instrument, days: Sequence[date], load: Callable[[date], Sequence[Measurement]], true_ratio: Floats
) -> RecordTrial:
    profile, pixels = known.profile, checked_pixels(known.profile)
    references = {m.state: m for m in load(profile.reference_day)}
    fit = fit_record(days, load, ScannerModel(known, references), FitOptions(), Priors())
    model = ScannerModel(instrument := known.with_model(fit.model), references)
    day = analyse_day(DAY, load(DAY), model, FitOptions())
    if not day.good_fit:
        raise MfactorError(f"the day's fit fails: {day.fit.failure}")
    thickness_nm, wavelength_nm = np.maximum(day.fit.thickness_nm, 0), model.wavelength_nm
    file = equivalent_film(instrument, DAY, thickness_nm, {o.path: o.angles for o in day.observations}, wavelength_nm)

    def error(then: Scanner, now: Scanner, nm: Floats) -> Floats:
        middle, end = (
            then.path("nadir", a).throughput(instrument.profile.reference_nm) / now.path("nadir", a).throughput(nm)
            for a in ANGLES
        )
        return (end / middle / true_ratio - 1)[pixels]

    scanner, plain = model.detector.scanner, Scanner(instrument, file.optics)
    sigma = np.interp(wavelength_nm, uncertainty_grid_nm(profile), day.fit.attribution.scan_uncertainty["nadir"][-1])
    sigma = np.hypot(sigma, file.loss_at("nadir", ANGLES[-1], wavelength_nm))
    fitted = (file.wavelength_nm >= wavelength_nm[pixels].min()) & (file.wavelength_nm <= wavelength_nm[pixels].max())
    polarised = file.loss[[bool(view.q or view.u) for view in file.views]][:, fitted]
    limits = 1.5 * (profile.by_pixel([channel.check_limit for channel in profile.channels]) - 1)
    return RecordTrial(
        fit, error(plain, plain, file.thickness_nm), error(scanner, scanner.on(DAY), thickness_nm), sigma[pixels],
        (1 / true_ratio - 1)[pixels], rms(polarised), float(np.max(2 * sigma[pixels] / limits[pixels])),
    )  # fmt: skip


def simulated_trial(
    simulator: Simulator, *without: str, every_days: int | None = 75, last_days: int = 28
) -> RecordTrial:
    """By default, the record is as sparse as that of case-harsh."""
    states = schedule(simulator, every_days, last_days)

    def load(day: date) -> list[Measurement]:
        return [simulator.measure(state, day) for state in states[day]]

    middle, end = (simulator.correction("nadir", DAY, angles) for angles in ANGLES)
    return record_trial(without_tables(simulator.truth.instrument, *without), list(states), load, end / middle)
