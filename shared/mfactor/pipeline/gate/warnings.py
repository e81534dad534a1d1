"""What the users of a delivery should be told, even if it is not held."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta

import numpy as np

from mfactor.archive.report import Baseline, NewBasis
from mfactor.arrays import Floats, Mask
from mfactor.pipeline.gate.holds import days_from_fit
from mfactor.pipeline.gate.processor import Applied
from mfactor.pipeline.monitors.history import WEEK, Outlook, Plan
from mfactor.pipeline.monitors.scanner import notices_of
from mfactor.science.degradation.robust.scan import uncertainty_grid_nm
from mfactor.science.delivery.correction_check import END_TO_END, NEAR_LIMIT, erratic_pixels, log_changes, pixel_ranges
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.spectra.simple import at_limit

# Complete days come every three weeks when the lamp is weekly and the sub-solar state every third day.
USUAL_FIT_GAP_DAYS = 42
# What the residuals of two paths may differ by: always, for the apertures, and for a film that is poorly known.
RESIDUALS_AGREE, APERTURE_SIGMAS, FILM_SHARE = 0.004, 4.0, 0.5


def of_data(plan: Plan, outlook: Outlook, baseline: Baseline, max_fit_gap_days: int) -> Iterator[str]:
    support, profile = plan.support, plan.support.model.instrument.profile
    calculated = [day for day in outlook.days if day.day <= plan.day]
    unmeasured = [
        n for path, n in profile.delivered.items() if all(d.paths[path].source != "meas." for d in calculated)
    ]
    if unmeasured:
        yield f"no measurement this week for {', '.join(unmeasured)}: every value there is predicted or interpolated"
    if USUAL_FIT_GAP_DAYS < (days := days_from_fit(outlook)) <= max_fit_gap_days:
        yield f"the thicknesses are up to {days} days from a fit"
    if baseline.day != plan.day - WEEK:
        yield f"the content check compares with {baseline.day}, which is not the week before"
    if profile.pmd_wavelength_nm and outlook.pmd_normalisation_day is None:
        yield "no measurement has PMD signals to compare with its reference's, so the PMD residuals are 1"
    since = plan.day - WEEK - timedelta(days=support.options.trend_days)
    yield from (notice for day in support.screened.days if day.day > since for notice in notices_of(day))
    for failure in support.given_up:
        yield f"the measurements of {failure.day} are left out, as their task was given up: {failure.reason}"


def of_screening(plan: Plan, since: date) -> Iterator[str]:
    screened, pixels = plan.support.screened, plan.support.model.instrument.profile.pixels
    for finding in (finding for finding in screened.findings if finding.day > since and finding.kind != "angles"):
        fate = "is left out" if finding.kind == "outlier" else "is used, but may be wrong or the start of a change"
        yield f"{finding.measurement} {fate}: {finding.what}"
    lacking: dict[tuple[int, str], list[str]] = {}
    for seen in (seen for day in screened.days if day.day > since for seen in day.observations):
        if seen.missing is not None and seen.missing.size:
            lacking.setdefault((seen.state, pixel_ranges(np.isin(np.arange(pixels), seen.missing))), []).append(
                seen.name
            )
    for (state, where), names in lacking.items():
        who = (
            names[0]
            if len(names) == 1
            else f"{names[0]} and {len(names) - 1} more of state {state}, or their reference,"
        )
        yield f"{who} {'has' if len(names) == 1 else 'have'} no values in pixels {where}, which are filled in"


def of_solar_index(plan: Plan) -> Iterator[str]:
    support = plan.support
    if activity := support.model.instrument.keydata.solar_activity:
        since = plan.day - timedelta(days=support.options.trend_days)
        if beyond := [day.day for day in support.days if day.day > since and not activity.covers(day.day)]:
            yield (
                f"the 'solar_activity' table has no index for {len(beyond)} days from {beyond[0]} (it ends on "
                f"{activity.last_day}), so the m-factors there include the Sun's changes since its last value"
            )
        if not support.sun.blocks:
            yield "the 'solar_activity' table is not used yet, as that needs measurements on 8 days in four weeks"


def of_basis(basis: NewBasis | None) -> Iterator[str]:
    if basis:
        moved = f"by up to {basis.largest}" if basis.largest else "by an unknown amount, as that delivery is damaged"
        yield f"changed since {basis.against}: {', '.join(basis.names)}; this moves the correction {moved}"


def of_pixels(
    days: Sequence[Applied],
    before: Applied,
    lit: Mapping[PathName, Mask],
    limits: Mapping[PathName, Floats],
    profile: Profile,
) -> Iterator[str]:
    moved = {path: np.zeros(profile.pixels, dtype=bool) for path in profile.delivered}
    for day in days:
        for (path, where), change in log_changes(day.corrections, before.corrections, lit, profile):
            moved[path] |= (np.abs(change) > limits[path]) & (where == END_TO_END)
    for path, name in profile.delivered.items():
        pinned = np.any([at_limit(day.mfactors[path], profile) for day in days], axis=0)
        if (pinned := pinned & ~at_limit(before.mfactors[path], profile, NEAR_LIMIT) & lit[path]).any():
            yield f"{name} is newly at a limit, and no longer the full correction, in pixels {pixel_ranges(pinned)}"
        if (erratic := moved[path] & erratic_pixels(profile)).any():
            yield f"{name} moves by more than its limit in infrared pixels {pixel_ranges(erratic)}"


def of_residuals(
    plan: Plan, outlook: Outlook, lit: Mapping[PathName, Mask], noise: Mapping[PathName, Floats]
) -> Iterator[str]:
    """All paths share the bench. One whose residual differs from the others' all week has a flaw in its reference."""
    model, priors = plan.support.model, plan.support.priors
    profile, week = model.instrument.profile, [day for day in outlook.days if day.day <= plan.day]
    if len(profile.residual_paths) < 3 or len(profile.residual_paths) < len(profile.delivered):
        return
    with np.errstate(all="ignore"):
        logs = np.median(np.log([[day.paths[path].residual for path in profile.delivered] for day in week]), axis=0)
    mfactors = np.array([week[-1].paths[path].end_to_end for path in profile.delivered])
    usable = (
        np.all(list(lit.values()), axis=0)
        & ~at_limit(mfactors, profile, NEAR_LIMIT).any(axis=0)
        & np.isfinite(logs).all(axis=0)
    )
    if not usable.any():
        return
    levels = np.median((logs - logs[0])[:, usable], axis=1, keepdims=True)
    apart = logs - levels - np.median(logs - levels, axis=0)
    fading = (300 / model.wavelength_nm) ** 1.5
    aperture = APERTURE_SIGMAS * priors.aperture_loss * abs(profile.decades(plan.day)) * fading
    fits = [fit for day in plan.support.screened.days if (fit := day.good_fit)]
    is_known = (
        fits
        and fits[-1].attribution
        and not fits[-1].doubt
        and not {"contaminant", "polarisation"} & {*model.instrument.keydata.stand_ins}
    )
    film = (0.02 if is_known else FILM_SHARE) * np.abs(np.log(mfactors)).max(axis=0) * np.minimum(fading, 1)
    for number, path in enumerate(profile.delivered):
        if (beyond := usable & (np.abs(apart[number]) > RESIDUALS_AGREE + aperture + film + noise[path])).any():
            states = " or ".join(str(state.id) for state in profile.states_of(path) if state.id in model.references)
            yield (
                f"the residual of the {path} path differs from the others' by up to "
                f"{np.abs(apart[number][beyond]).max():.1%} "
                f"in pixels {pixel_ranges(beyond)}; check the reference and this week's measurements of state {states}"
            )


def of_stand_ins(plan: Plan, outlook: Outlook) -> Iterator[str]:
    instrument = plan.support.model.instrument
    profile, own = instrument.profile, next(day for day in outlook.days if day.day == plan.day)
    if tables := [name for name in ("contaminant", "polarisation") if name in instrument.keydata.stand_ins]:
        path = profile.earth_path
        if (known := own.paths[path].uncertainty) and known.scan.any():
            checked = np.concatenate([np.arange(*channel.check_pixels) for channel in profile.channels[:3]])
            sigma = np.interp(profile.nominal_wavelength_nm[checked], uncertainty_grid_nm(profile), known.scan[-1])
            yield (
                f"with a stand-in for {' and '.join(tables)}, the {path} correction at {profile.scan(path)[-1]} "
                "is uncertain "
                f"by {np.sqrt(np.mean(sigma**2)):.2%} rms in the first {len(profile.channels[:3])} channels, "
                f"and up to {sigma.max():.2%} (1 sigma)"
                + "; `mfactor keydata fit` derives the contaminant from the record"
                * ("contaminant" in tables)
            )
