"""Why a delivery must be held, and what its users should be told even if it is not."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from mfactor.archive.report import ContentCheck
from mfactor.config.settings import DeliverySettings
from mfactor.pipeline.monitors.history import WEEK, Outlook, Plan
from mfactor.pipeline.workspace import Workspace
from mfactor.science.instrument.profile import DELIVERED_PATHS
from mfactor_deliver.products import DayProducts

# Complete days come every three weeks when the lamp is weekly and the sub-solar state every third day.
USUAL_FIT_GAP_DAYS = 42


def hold_reasons(
    check: ContentCheck, products: Sequence[DayProducts], outlook: Outlook, settings: DeliverySettings
) -> Iterator[str]:
    if flawed := [day for day in products if day.flaws]:
        arrays = ", ".join(sorted({flaw for day in flawed for flaw in day.flaws}))
        yield f"{len(flawed)} days, from {flawed[0].entry.date}, hold values that are not finite: {arrays}"
    for channel in check.channels:
        for path, ratio in channel.max_ratio.items():
            if ratio is None:
                yield f"channel {channel.channel}, {path}: the ratio is not a positive finite number"
            elif ratio >= channel.limit:
                yield f"channel {channel.channel}, {path}: ratio {ratio:.4f} exceeds the limit {channel.limit:.4f}"
    yield from gap_reasons(outlook, settings)


def gap_reasons(outlook: Outlook, settings: DeliverySettings) -> Iterator[str]:
    for path, name in DELIVERED_PATHS.items():
        if (days := max(day.paths[path].nearest_days for day in outlook.days)) > settings.max_gap_days:
            yield f"{name} is up to {days} days from a measurement, more than the {settings.max_gap_days} allowed"
    if (days := _days_from_fit(outlook)) > settings.max_fit_gap_days:
        yield (
            f"the thicknesses are up to {days} days from a fit, more than the {settings.max_fit_gap_days} allowed, "
            "so the version 8 files may be wrong at other scan angles; supply a day with all four measurements"
        )


def warnings(workspace: Workspace, plan: Plan, outlook: Outlook, check: ContentCheck) -> Iterator[str]:
    calculated = [day for day in outlook.days if day.day <= plan.day]
    unmeasured = [n for path, n in DELIVERED_PATHS.items() if all(d.paths[path].source != "meas." for d in calculated)]
    if unmeasured:
        yield f"no measurement this week for {', '.join(unmeasured)}: every value there is predicted or interpolated"
    if USUAL_FIT_GAP_DAYS < (days := _days_from_fit(outlook)) <= workspace.settings.delivery.max_fit_gap_days:
        yield f"the thicknesses are up to {days} days from a fit"
    if check.baseline.day != plan.day - WEEK:
        yield f"the content check compares with {check.baseline.day}, which is not the week before"
    if outlook.pmd_normalisation_day is None:
        yield "no measurement has PMD signals to compare with its reference's, so the PMD residuals are 1"
    since = plan.day - timedelta(days=workspace.settings.timeline.trend_days)
    for day in plan.support.days:
        if day.day > since:
            yield from workspace.scanner.notices(day)
    for finding in plan.support.screened.findings:
        yield f"{finding.measurement}: {finding.kind}: {finding.what}"
    if activity := workspace.instrument.keydata.solar_activity:
        if beyond := [day.day for day in plan.support.days if day.day > since and not activity.covers(day.day)]:
            yield (
                f"the 'solar_activity' table has no index for {len(beyond)} days from {beyond[0]} (it ends on "
                f"{activity.last_day}), so the m-factors there include the Sun's changes since its last value"
            )
        if not plan.support.sun.blocks:
            yield "the 'solar_activity' table is not used yet, as that needs measurements on 8 days in four weeks"
    for failure in plan.support.given_up:
        yield f"the measurements of {failure.day} are left out, as their task was given up: {failure.reason}"


def _days_from_fit(outlook: Outlook) -> int:
    return max(day.thickness.nearest_days for day in outlook.days)
