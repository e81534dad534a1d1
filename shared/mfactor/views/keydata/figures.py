"""A record fit in words and figures, for the terminal, for JSON and for pages."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from mfactor.archive.record_fits import FitSummary
from mfactor.pipeline.calibration.comparison import Comparison
from mfactor.pipeline.calibration.deriving import Derived
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.record.report import LeftOutDay, PathNoise, RecordFit, RetrievedNumber, Start
from mfactor.views.console.notice import counted

# The record determines a quantity if it leaves at most this share of the prior's uncertainty: half its variance.
DETERMINED_SHARE = 0.7


@dataclass(frozen=True)
class Determined:
    """Of one group of coefficients. `averaging_kernel` may cover only the leading ones."""

    effect: str
    coefficients: int
    degrees_of_freedom: float
    prior_scale: float
    averaging_kernel: list[list[float]]


@dataclass(frozen=True)
class BudgetRow:
    """Relative 1 sigma, over the budget's wavelengths."""

    cause: str
    rms: float
    largest: float


@dataclass(frozen=True)
class Film:
    """On the record's last day."""

    surface: str
    thickness_nm: float
    sigma_nm: float


@dataclass(frozen=True)
class FitFigures:
    """`budget` begins with the total, and `misfit_rms` is by light path. A start's first guess is its name."""

    fit: FitSummary
    normal_points: int
    films: tuple[Film, ...]
    numbers: tuple[RetrievedNumber, ...]
    determined: tuple[Determined, ...]
    budget_of: str
    budget: tuple[BudgetRow, ...]
    misfit_rms: dict[str, float]
    starts: tuple[Start, ...]
    left_out: tuple[LeftOutDay, ...]
    scales: dict[str, float]
    noise: dict[str, PathNoise]


def fit_figures(summary: FitSummary, fit: RecordFit) -> FitFigures:
    causes = {"total": np.linalg.norm(list(fit.budget.by_cause.values()), axis=0), **fit.budget.by_cause}
    budget = (BudgetRow(cause, _rms(sigma), float(sigma.max())) for cause, sigma in causes.items())
    films = (
        Film(curve.name, float(curve.value[last]), float(curve.sigma[last]))
        for curve in fit.curves
        if curve.topic == "thickness"
        for last in [curve.x.argmax()]
    )
    determined = (
        Determined(g.effect, g.coefficients, g.degrees_of_freedom, g.prior_scale, g.averaging_kernel.round(4).tolist())
        for g in fit.information
    )
    return FitFigures(
        fit=summary,
        normal_points=fit.normal_points,
        films=tuple(films),
        numbers=fit.numbers,
        determined=tuple(determined),
        budget_of=fit.budget.where,
        budget=tuple(sorted(budget, key=lambda row: -row.rms)),
        misfit_rms={misfit.path: _rms(misfit.postfit_residual) for misfit in fit.misfits},
        starts=tuple(start for start in fit.starts if np.isfinite([start.log_evidence, *start.thickness_nm]).all()),
        left_out=fit.left_out,
        scales=fit.scales,
        noise=fit.noise,
    )


def fit_findings(figures: FitFigures) -> list[str]:
    fit, (total, *causes) = figures.fit, figures.budget
    films = ", ".join(f"{film.surface} {with_sigma(film.thickness_nm, film.sigma_nm)} nm" for film in figures.films)
    misfits = ", ".join(f"{path} {rms:.3%}" for path, rms in figures.misfit_rms.items())
    largest = ", ".join(f"{row.cause} {row.rms:.3%}" for row in causes[:3])
    lines = [
        f"instrument model: fitted to {fit.measurements:,} measurements of {fit.days:,} days, {fit.first_day} to "
        f"{fit.last_day}, in {figures.normal_points:,} normal points, from {len(figures.starts)} starts",
        f"films on {fit.last_day}: {films}",
        f"reduced chi-square {fit.reduced_chi_square:.2f}; rms misfit: {misfits}",
        f"1 sigma of the correction ({figures.budget_of}): {total.rms:.3%} rms, at most {total.largest:.3%}; "
        f"the largest causes: {largest}",
        comparison_text(fit),
    ]
    for number in figures.numbers:
        undetermined = ", which the record does not determine" * (number.sigma > DETERMINED_SHARE * number.prior_sigma)
        value = f"{with_sigma(number.value, number.sigma)} {number.unit}"
        lines.append(f"{number.name}: {value.strip()}{undetermined}")
    return lines


def with_sigma(value: float, sigma: float) -> str:
    """To two digits of the uncertainty."""
    digits = max(1 - int(np.floor(np.log10(sigma))), 0) if 0 < sigma < np.inf else 3
    return f"{value:z.{digits}f} ± {sigma:.{digits}f}"


def prediction_text(fit: FitSummary) -> str:
    rival = f"the model {fit.compared_with[:8]}" if fit.compared_with else "the tables alone"
    if not fit.left_out_days:
        return f"no day could be left out, so it has not been tried against {rival}"
    how = "at least as well as" if fit.is_better else "worse than"
    return f"it predicts {counted(fit.left_out_days, 'left-out day')} {how} {rival}"


def comparison_text(fit: FitSummary) -> str:
    return prediction_text(fit) + f": the log density changes by {fit.gain:+.1f}" * bool(fit.left_out_days)


def move_findings(comparison: Comparison | None) -> list[str]:
    if not comparison:
        return []
    films = ", ".join(f"{name} {old:.1f} to {new:.1f} nm" for name, (old, new) in comparison.thickness_nm.items())
    moves = [f"the correction moves by up to {move:+.2%} ({where})" for where, move in comparison.largest.items()]
    return [*moves, f"with this model, the films of {comparison.day} move: {films}"]


def cautions(fit: FitSummary) -> list[str]:
    return list(filter(None, (fit.ambiguity, fit.unexplained)))


def table_findings(derived: Derived, before: Instrument) -> list[str]:
    """Of the burn-in, the bad pixels, and what was not derived."""
    lines = []
    if derived.burn_in is not None:
        lines.append(f"wls_burn_in: the burns changed the lamp by up to {np.abs(derived.burn_in - 1).max():.1%}")
    if intervals := derived.bad_intervals:
        dead, erratic = (
            {interval.pixel for interval in intervals if interval.kind == kind} for kind in ("dead", "erratic")
        )
        new = (dead | erratic) - {interval.pixel for interval in before.keydata.bad_pixels.intervals}
        dated = {
            interval.pixel for interval in intervals if (interval.first_day, interval.last_day) != (date.min, date.max)
        }
        lines.append(
            f"bad_pixels: {len(dead)} dead and {len(erratic)} erratic, of which {len(new)} were not listed and "
            f"{len(dated)} are bad for a part of the record"
        )
    verb = {True: "not stored", False: "not derived"}
    return lines + [
        f"{name}: {verb[name == 'instrument_model' and bool(derived.fitted)]}: {why}"
        for name, why in derived.skipped.items()
    ]


def _rms(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if known.size else 0.0
