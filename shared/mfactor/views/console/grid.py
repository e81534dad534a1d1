"""The grid of days by light path, in whole weeks of the deliveries."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

from mfactor.archive.measurements import Entry
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.pipeline.outdated import Affected
from mfactor.pipeline.status import clock_day
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.calendar import WEEK, delivery_day_on_or_before
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.views.console.absence import absences
from mfactor.views.console.listing import Listed, doubted, listed
from mfactor.views.console.memo import Memo

Mark = Literal["measured", "suspect", "excluded", "lost", "interpolated", "predicted", "pending", "failed", "none"]
DAY = timedelta(days=1)
_UNMEASURED: dict[str, Mark] = {"interp.": "interpolated", "pred.": "predicted"}


@dataclass(frozen=True)
class Cell:
    day: date
    mark: Mark
    remark: str = ""


@dataclass(frozen=True)
class Week:
    """It ends on its delivery day. `delivery` is that day's newest."""

    day: date
    delivery: Listed | None


@dataclass(frozen=True)
class Grid:
    """`paths` also has the targets of Earth views, by their names."""

    days: list[date]
    weeks: list[Week]
    paths: dict[PathName, list[Cell]]
    fits: list[Cell]


_FITS: Memo[dict[date, Cell]] = Memo(16)


def grid(workspace: Workspace, first: date, last: date, affected: Sequence[Affected] = ()) -> Grid:
    """From the week of `first` to that of `last`."""
    scanner, deliveries, profile = workspace.scanner, workspace.deliveries, workspace.profile
    first = delivery_day_on_or_before(first - DAY, profile.delivery) + DAY
    last = delivery_day_on_or_before(last - DAY, profile.delivery) + WEEK
    days = [first + offset * DAY for offset in range((last - first).days + 1)]
    made = listed(deliveries, first - profile.delivery.predicted_days * DAY, last + WEEK, affected=affected)
    weeks = [Week(day, next((row for row in made if row.day == day), None)) for day in days[6::7]]
    published = (row.report for row in made[::-1] if row.report and row.report.status == "published")
    sources = {day.date: day.sources for report in published for day in report.days}
    fits, doubts = _fits(scanner, first, last), doubted(deliveries, first, last)
    excluded, absent = workspace.audit.excluded(), absences(scanner, first, last, clock_day(workspace))
    paths: dict[PathName, list[Cell]] = {path: [] for path in profile.measured}
    for day in days:
        entries = scanner.archive.all_entries(scanner.instrument, day)
        for path, row in paths.items():
            kinds = {state.kind for state in profile.states_of(path)}
            of_path = [entry for entry in entries if entry.kind in kinds]
            lacking = absent.get(day, {}).get(path)
            lost = Cell(day, "lost", lacking.text) if lacking and lacking.is_lost else None
            row.append(
                _measured(day, of_path, excluded, doubts)
                or lost
                or _unmeasured(day, path, sources.get(day, {}), profile)
            )
    for target in profile.targets:
        views = (
            [e for e in scanner.archive.all_entries(EarthViews.instrument, day) if e.kind == target.kind]
            for day in days
        )
        paths[target.name] = [
            _measured(*pair, excluded, doubts) or Cell(pair[0], "none") for pair in zip(days, views, strict=True)
        ]
    return Grid(days, weeks, paths, [fits.get(day, Cell(day, "none")) for day in days])


def _measured(day: date, entries: Sequence[Entry], excluded: Collection[str], doubts: Mapping[str, str]) -> Cell | None:
    if not (used := [entry for entry in entries if not entry.is_among(excluded)]):
        return Cell(day, "excluded") if entries else None
    doubt = next((doubts[entry.slot] for entry in used if entry.slot in doubts), None)
    return Cell(day, "suspect", doubt) if doubt else Cell(day, "measured")


def _unmeasured(day: date, path: PathName, sources: Mapping[str, str], profile: Profile) -> Cell:
    """As the newest published file of that day has it."""
    products = (product for name, product in profile.delivered.items() if profile.residual_path(name) == path)
    return Cell(day, _UNMEASURED.get(sources.get(next(products, ""), ""), "none"))


def _fits(scanner: ScannerMonitor, first: date, last: date) -> dict[date, Cell]:
    jobs, results = list(scanner.jobs(first, last)), scanner.results

    def read() -> dict[date, Cell]:
        fits = {}
        for job in jobs:
            if not (result := scanner.stored(job)):
                failure = results.given_up(job)
                fits[job.day] = Cell(job.day, "failed", failure.reason) if failure else Cell(job.day, "pending")
            elif fit := result.fit:
                mark: Mark = "failed" if fit.failure else "suspect" if fit.doubt else "measured"
                fits[job.day] = Cell(job.day, mark, fit.failure or fit.doubt or "")
        return fits

    return _FITS.get(tuple((job.key, results.has(job) or results.given_up(job)) for job in jobs), read)
