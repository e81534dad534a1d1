"""Why a delivery must be held."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from mfactor.archive.report import ContentCheck
from mfactor.config.settings import DeliverySettings
from mfactor.pipeline.gate.processor import Applied
from mfactor.pipeline.gate.products import DayProducts
from mfactor.pipeline.monitors.history import Outlook, SupportingDays
from mfactor.science.degradation.robust.scan import uncertainty_grid_nm
from mfactor.science.delivery.correction_check import Move
from mfactor.science.instrument.profile import Profile

JUMP_SIGMAS, MISFIT_JUMP = 3.0, 4.0
# A table that the measurements disagree with holds a delivery if the correction is this uncertain for it, as rms.
MAX_TABLE_UNCERTAINTY = 0.005


@dataclass(frozen=True)
class Hold:
    """The fields say where to look for the cause. One with a `standing` key holds only until it is released."""

    reason: str
    path: str | None = None
    day: date | None = None
    table: str | None = None
    reference: str | None = None
    is_gap: bool = False
    standing: str | None = None


def of_files(products: Sequence[DayProducts]) -> Iterator[Hold]:
    if flawed := [day for day in products if day.flaws]:
        arrays = ", ".join(sorted({flaw for day in flawed for flaw in day.flaws}))
        yield Hold(f"{len(flawed)} days, from {flawed[0].entry.date}, hold values that are not finite: {arrays}")


def of_content_check(check: ContentCheck, profile: Profile) -> Iterator[Hold]:
    paths = {name: path for path, name in profile.delivered.items()}
    for channel in check.channels:
        for name, ratio in channel.max_ratio.items():
            if ratio is None:
                yield Hold(f"channel {channel.channel}, {name}: the ratio is not a positive finite number")
            elif ratio >= channel.limit:
                reason = f"channel {channel.channel}, {name}: ratio {ratio:.4f} exceeds the limit {channel.limit:.4f}"
                yield Hold(reason, paths[name])


def of_corrections(moves: Sequence[Move]) -> Iterator[Hold]:
    for path in dict.fromkeys(move.path for move in moves):
        move = max((move for move in moves if move.path == path), key=lambda move: move.share_of_limit)
        if move.share_of_limit > 1:
            yield Hold(
                f"on {move.day} the correction moves by {move}, beyond the limit of {move.limit:.2%}", path, move.day
            )


def of_thicknesses(
    days: Sequence[Applied], before: Applied, profile: Profile, settings: DeliverySettings
) -> Iterator[Hold]:
    for number, surface in enumerate(profile.surfaces):
        for day in days:
            if (
                day.thickness_nm is None
                or day.uncertainty_nm is None
                or before.thickness_nm is None
                or before.uncertainty_nm is None
            ):
                return
            old, new = before.thickness_nm[number], day.thickness_nm[number]
            sigma = np.hypot(before.uncertainty_nm[number], day.uncertainty_nm[number])
            if abs(new - old) > settings.max_thickness_jump_nm + JUMP_SIGMAS * sigma:
                yield Hold(f"by {day.day} the thickness on {surface} jumps from {old:.2f} to {new:.2f} nm", day=day.day)
                break


def of_misfit(support: SupportingDays, since: date, max_chi_square: float) -> Iterator[Hold]:
    fits = {day.day: fit for day in support.screened.days if (fit := day.good_fit)}
    earlier = [fit.reduced_chi_square for day, fit in fits.items() if day <= since][-3:]
    usual = float(np.median(earlier)) if earlier else np.inf
    for day, fit in fits.items():
        if day > since and fit.reduced_chi_square > max(MISFIT_JUMP * usual, max_chi_square):
            reason = (
                f"on {day} the misfit jumps: reduced chi-square is {fit.reduced_chi_square:.1f}, and was {usual:.1f}"
            )
            yield Hold(reason, fit.suspect if fit.suspect in support.model.instrument.profile.paths else None, day)


def of_gaps(outlook: Outlook, support: SupportingDays, settings: DeliverySettings) -> Iterator[Hold]:
    for path, name in support.model.instrument.profile.delivered.items():
        if (days := max(day.paths[path].nearest_days for day in outlook.days)) > settings.max_gap_days:
            reason = f"{name} is up to {days} days from a measurement, more than the {settings.max_gap_days} allowed"
            yield Hold(reason, path, is_gap=True)
    if (days := days_from_fit(outlook)) > settings.max_fit_gap_days:
        reason = f"the thicknesses are up to {days} days from a fit, more than the {settings.max_fit_gap_days} allowed"
        yield Hold(f"{reason}, so the correction may be wrong at other scan angles", is_gap=True)


def days_from_fit(outlook: Outlook) -> int:
    return max(day.thickness.nearest_days for day in outlook.days)


def standing(support: SupportingDays, references: Sequence[str]) -> Iterator[Hold]:
    """What is as wrong this week as last, so that no comparison of the two can find it."""
    model, instrument = support.model, support.model.instrument
    profile, used = instrument.profile, {seen.state for day in support.screened.days for seen in day.observations}

    def reference_of(state: int) -> str:
        stamp = f"state{state}_{model.references[state].time:%Y%m%dT%H%M%S}"
        return next(name for name in references if name.startswith(stamp))

    for state in sorted(used):
        if problem := instrument.unusual_angles(state, instrument.angles(model.references[state])):
            name = reference_of(state)
            yield Hold(f"the reference {name}: {problem}", reference=name, standing=f"angles of {name}")
    for path, found in {f.path: f for f in support.screened.findings if f.kind == "angles"}.items():
        reason = f"{found.measurement}, and others of its light path: {found.what}"
        yield Hold(reason, path, found.day, "angles", standing=f"angles of the {path} path")

    fits = [(day, fit) for day in support.screened.days if (fit := day.good_fit) and day.day != profile.reference_day]
    for suspect, count in Counter(fit.suspect for _, fit in fits[-3:] if fit.suspect).items():
        day, fit = next((day, fit) for day, fit in reversed(fits) if fit.suspect == suspect)
        if count < min(len(fits), 3) or not fit.attribution:
            continue
        if seen := next((seen for seen in day.observations if seen.path == suspect), None):
            if seen.path in profile.residual_paths:
                name = reference_of(seen.state)
                yield Hold(f"in every recent fit {fit.doubt}", reference=name, standing=f"misfit of {name}")
            continue
        grid_nm, fitted_nm = uncertainty_grid_nm(profile), fit.attribution.bin_nm
        sigmas = [np.interp(fitted_nm, grid_nm, rows.max(axis=0)) for rows in fit.attribution.scan_uncertainty.values()]
        if (sigma := max((float(np.sqrt(np.mean(row**2))) for row in sigmas), default=0.0)) > MAX_TABLE_UNCERTAINTY:
            reason = f"{fit.doubt}, which leaves the correction uncertain by {sigma:.1%} rms at the end of the scan"
            digest = instrument.keydata.digests([suspect])[suspect][:16]
            yield Hold(reason, day=day.day, table=suspect, standing=f"misfit of {suspect} {digest}")
