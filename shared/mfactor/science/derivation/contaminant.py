"""From complete days to a contaminant table, and what it is worth."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from mfactor.arrays import Floats
from mfactor.errors import InputError, MfactorError
from mfactor.science.degradation.day import divide_by_references, ratios_of
from mfactor.science.degradation.model import Scanner, ScannerModel
from mfactor.science.degradation.options import FitOptions, Priors
from mfactor.science.degradation.robust.fit import Ratio, RobustFit
from mfactor.science.derivation.films import Film, SmoothFilm
from mfactor.science.derivation.index import REFERENCE_SIGMA_NM, STAGES, IndexFit, RecordFit
from mfactor.science.instrument.keydata import Curve, Instrument
from mfactor.science.instrument.measurement import Measurement

MIN_DAYS, HELD_OUT_EVERY = 6, 5
# The record must show so much loss, and so much difference between its days, as ln(response).
MIN_LOSS, MIN_SPREAD = 0.08, 0.04
# A day that fits this many times worse than the usual one is left out.
OUTLYING_DAY = 2.5
# A reference thickness is determined if its uncertainty falls to this share of its prior's.
DETERMINED_SHARE, DIFFERENT_SIGMAS = 0.5, 3.0
GRID_POINTS, ERROR_MODES = 240, 16
STEPS = 2 * len(STAGES) + 2


@dataclass(frozen=True, eq=False)
class Misfit:
    """Of one day, with a table taken as right: ln(response) that no effect explains, by light path and bin."""

    day: date
    held_out: bool
    reduced_chi_square: float
    left: Floats


@dataclass(frozen=True, eq=False)
class DerivedContaminant:
    """`reference_nm` has the fitted thicknesses of the reference day and their uncertainty. `moved` is the relative
    change of the correction on the newest day, at `bin_nm`, by light path and angles.
    """

    table: Curve
    fitted_nm: tuple[float, float]
    reference_nm: Floats
    is_determined: tuple[bool, ...]
    uses_reference: bool
    used: tuple[date, ...]
    dropped: tuple[date, ...]
    log_evidence: float
    bin_nm: Floats
    before: tuple[Misfit, ...]
    after: tuple[Misfit, ...]
    moved: dict[str, Floats]


def derive_contaminant(
    measurements: Mapping[date, Sequence[Measurement]],
    model: ScannerModel,
    options: FitOptions,
    priors: Priors,
    advance: Callable[[], None] = lambda: None,
    film_type: Callable[[Floats], Film] = SmoothFilm,
) -> DerivedContaminant:
    """The table in use serves only for the comparison, so the result does not depend on how poor it is."""
    profile, daily = model.instrument.profile, RobustFit(model, options, priors)
    sets = {
        day: ratios_of(divide_by_references(found, model, cleaned=True)[0], model)
        for day, found in sorted(measurements.items())
    }
    sets = {day: ratios for day, ratios in sets.items() if profile.is_complete(ratios) and day != profile.reference_day}
    # Every day must show the same effects, so the optional paths stay out.
    sets = {day: {p: r for p, r in ratios.items() if not profile.paths[p].optional} for day, ratios in sets.items()}
    _require_enough(sets, daily)
    # The newest day stays in: it has the most to say about the days to come.
    held_out = list(sets)[::-1][HELD_OUT_EVERY // 2 :: HELD_OUT_EVERY] if len(sets) >= 2 * MIN_DAYS else []
    used, dropped = [day for day in sets if day not in held_out], list[date]()
    nominal = profile.nominal_wavelength_nm
    grid_nm = np.geomspace(0.97 * nominal.min(), 1.02 * nominal.max(), GRID_POINTS).round(3)
    film = film_type(grid_nm)
    advance()
    while True:
        record = RecordFit(model, daily, [daily.binned(sets[day], profile.decades(day)) for day in used], priors)
        free = record.fit(film, grid_nm, True, advance if not dropped else lambda: None)
        worst = int(free.day_chi_square.argmax())
        if (
            free.day_chi_square[worst] < OUTLYING_DAY * max(np.median(free.day_chi_square), 0.5)
            or len(used) <= MIN_DAYS
            or len(dropped) >= 4
        ):
            break
        dropped.append(used.pop(worst))
    is_determined = free.reference_nm[1] < DETERMINED_SHARE * REFERENCE_SIGMA_NM
    differs = np.abs(free.reference_nm[0] - profile.initial_thickness_nm) > DIFFERENT_SIGMAS * free.reference_nm[1]
    # Unless the record knows better, the table must suit the thicknesses with which it will be used.
    final = free if (is_determined & differs).any() else record.fit(film, grid_nm, False, advance)
    if not final.converged:
        raise MfactorError(
            "the fit of the contaminant does not converge; look for wrong measurements among the complete "
            "days, and check the angles and the polarisation table"
        )
    if (chi_square := float(np.median(final.day_chi_square))) > options.max_chi_square:
        raise MfactorError(
            f"no contaminant explains the record (reduced chi-square {chi_square:.1f}); check the references, "
            "the angles and the polarisation table"
        )

    fitted_nm = float(daily.bins.centre_nm.min()), float(daily.bins.centre_nm.max())
    table = Curve(grid_nm, final.index, _error_modes(free, grid_nm, fitted_nm))
    derived = ScannerModel(
        with_contaminant(model.instrument, table, free.reference_nm[0] if final is free else None), model.references
    )
    fits = daily, RobustFit(derived, options, priors)
    before, after = (
        tuple(_misfit(fit, day, sets[day], day in held_out, profile.decades(day)) for day in sets if day not in dropped)
        for fit in fits
    )
    newest = used[-1]
    old, new = (
        _scan(m, fit, sets[newest], profile.decades(newest)) for m, fit in zip((model, derived), fits, strict=True)
    )
    advance()
    return DerivedContaminant(
        table, fitted_nm, free.reference_nm, tuple(is_determined.tolist()), final is free, tuple(used), tuple(dropped),
        final.log_evidence, daily.bins.centre_nm, before, after, {name: new[name] / old[name] - 1 for name in new},
    )  # fmt: skip


def with_contaminant(instrument: Instrument, table: Curve, reference_nm: Floats | None = None) -> Instrument:
    origins = tuple(replace(o, stand_in=False) if o.name == "contaminant" else o for o in instrument.keydata.origins)
    profile = (
        instrument.profile if reference_nm is None else instrument.profile.with_reference(np.maximum(reference_nm, 0))
    )
    return Instrument(profile, replace(instrument.keydata, contaminant=table, origins=origins))


def _require_enough(sets: Mapping[date, Mapping[str, Ratio]], daily: RobustFit) -> None:
    if len(sets) < MIN_DAYS:
        raise InputError(
            f"the record is too short: it has {len(sets)} complete days besides the reference day. "
            f"The contaminant needs {MIN_DAYS} or more, spread from clean mirrors to dirty ones"
        )
    losses = []
    for ratios in sets.values():
        day = daily.binned(ratios, 0.0)
        sunlit = np.where(np.isfinite(day.variance), day.response, 0.0)[[light.source == "sun" for light in day.lights]]
        losses.append(float(np.quantile(-sunlit, 0.98, axis=1).max()))
    if max(losses) < MIN_LOSS:
        raise InputError(
            f"the record is too clean: its dirtiest complete day has lost {-np.expm1(-max(losses)):.1%} of the "
            "Sun's signal. "
            f"The contaminant needs days that have lost {-np.expm1(-MIN_LOSS):.0%} or more; until then it "
            "matters little"
        )
    if np.ptp(losses) < MIN_SPREAD:
        raise InputError(
            f"the record is too short: the loss of its complete days differs by only {np.ptp(losses):.1%}. "
            f"The contaminant needs {MIN_SPREAD:.0%} or more; supply complete days from earlier in the mission"
        )


def _error_modes(fit: IndexFit, grid_nm: Floats, fitted_nm: tuple[float, float]) -> Floats:
    """The largest, where the film matters."""
    weight = (fitted_nm[0] / grid_nm).clip(0, 1) ** 2 * np.where(grid_nm < fitted_nm[0], 0.3, 1.0)
    mixing = np.linalg.svd((fit.errors * weight).reshape(len(fit.errors), -1), full_matrices=False)[0]
    return np.tensordot(mixing[:, :ERROR_MODES].T, fit.errors, 1)


def _misfit(fit: RobustFit, day: date, ratios: Mapping[str, Ratio], held_out: bool, decades: float) -> Misfit:
    binned = fit.binned(ratios, decades)
    chi_square, left = fit.solver.with_tables_as_they_are(binned, *fit.whitened(binned))
    return Misfit(day, held_out, chi_square, np.where(np.isfinite(binned.variance), left, np.nan))


def _scan(model: ScannerModel, fit: RobustFit, ratios: Mapping[str, Ratio], decades: float) -> dict[str, Floats]:
    """The correction at the ends of each scan, over that at the measured angles."""
    profile, scanner = model.instrument.profile, Scanner.at(model.instrument, fit.bins.centre_nm)
    thickness_nm, found = np.maximum(fit.fit(ratios, decades).thickness_nm, 0), {}
    for path in (path for path in profile.delivered if profile.paths[path].scan):
        own = scanner.path(profile.residual_path(path), ratios[profile.residual_path(path)].angles)
        for angles in profile.scan(path, 2):
            then, now = (
                scanner.path(path, angles).throughput(d) / own.throughput(d)
                for d in (profile.initial_thickness_nm, thickness_nm)
            )
            found[f"{path}, {angles}"] = then / now
    return found
