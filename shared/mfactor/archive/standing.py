"""What is in force: one pure function of the operators' decisions and the deliveries. Everything else asks it."""

from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import groupby, takewhile
from typing import Literal

from mfactor.archive.decisions import Decisions
from mfactor.archive.report import DeliveredDay, Report
from mfactor.errors import MfactorError
from mfactor.science.delivery.verdict import Outcome

State = Literal["published", "held", "withdrawn"]
# The clocks of two hosts may differ by so much, as by a wrong time zone.
CLOCK_SKEW = timedelta(days=1)


def delivery_name(day: date, processing_time: datetime) -> str:
    return f"{day:%Y%m%d}_{processing_time:%Y%m%d_%H%M%S}"


def day_of(name: str) -> date:
    return date.fromisoformat(name[:8])


def processing_time_of(name: str) -> datetime:
    return datetime.fromisoformat(f"{name[9:17]}T{name[18:]}Z")


@dataclass(frozen=True, eq=False)
class Selected:
    """The file that a processor takes."""

    report: Report
    file: DeliveredDay


@dataclass(frozen=True)
class Span:
    """Days for which processors take the files of one delivery. `error` is the largest that its warnings state."""

    first: date
    last: date
    delivery: str
    is_predicted: bool
    verdict: Outcome
    error: float


@dataclass(frozen=True, eq=False)
class Standing:
    """`states` is in the order of the delivery days, and within one day in that of their making.

    `postdated` ones were made by a clock set in the future. `report` reads one, and is asked only for those near a day.
    """

    states: Mapping[str, State]
    postdated: Collection[str]
    decisions: Decisions
    report: Callable[[str], Report]

    def named(self, *states: State, day: date | None = None) -> list[str]:
        start = f"{day:%Y%m%d}" if day else ""
        return [name for name, state in self.states.items() if state in states and name.startswith(start)]

    @property
    def current(self) -> dict[date, str]:
        """Each delivery day's newest published delivery, which has replaced its earlier ones."""
        return {day_of(name): name for name in self.named("published")}

    @property
    def newest(self) -> Report | None:
        return next(map(self.report, self.named("published")[-1:]), None)

    @property
    def awaiting_decision(self) -> list[str]:
        """Held deliveries that none of the same or a later day has overtaken."""
        return list(takewhile(lambda name: self.states[name] == "held", reversed(list(self.states))))[::-1]

    @property
    def unreplaced(self) -> dict[date, str]:
        """The days whose newest delivery that went out is withdrawn. Only a redelivery replaces it."""
        newest = {day_of(name): name for name in self.named("published", "withdrawn")}
        return {day: name for day, name in newest.items() if self.states[name] == "withdrawn"}

    def going_with(self, name: str) -> list[str]:
        """What its withdrawal takes out: those that it has replaced, which must not come back, and last itself."""
        of_day = self.named("published", day=day_of(name))
        return of_day if [name] == of_day[-1:] else [name]

    def selection(
        self, first: date, last: date, without: Collection[str] = (), added: Report | None = None
    ) -> dict[date, Selected]:
        """By a processor's own rule: the last file that has started, by validity start and then by processing time.

        A day on which that file has run out is left out. `without` and `added` try a withdrawal and a publication.
        """
        reports = [*self._near(first, last, without), *filter(None, [added])]
        files = [Selected(report, file) for report in reports for file in report.days]
        files.sort(key=lambda candidate: (candidate.file.date, candidate.report.processing_time), reverse=True)
        days = map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1))
        started = {day: next((candidate for candidate in files if candidate.file.date <= day), None) for day in days}
        return {
            day: selected for day, selected in started.items() if selected and day < selected.file.validity_stop.date()
        }

    def spans(self) -> list[Span]:
        """From the newest delivery's first day until the last file runs out."""
        if not (newest := self.newest):
            return []
        chosen, spans = self.selection(newest.days[0].date, newest.days[-1].validity_stop.date()), []
        for (_, is_predicted), group in groupby(chosen, lambda day: (chosen[day].report.name, _predicts(chosen[day]))):
            report = chosen[(days := list(group))[0]].report
            spans.append(Span(days[0], days[-1], report.name, is_predicted, report.verdict, report.error))
        return spans

    def _near(self, first: date, last: date, without: Collection[str]) -> list[Report]:
        """Outwards from these days, until a delivery's files no longer reach them. A damaged one is passed over."""
        names, reports = [name for name in self.named("published") if name not in without], []
        for side in ([n for n in names if day_of(n) >= first], [n for n in names[::-1] if day_of(n) < first]):
            for name in side:
                with suppress(MfactorError):
                    report = self.report(name)
                    if report.days[0].date > last or report.days[-1].validity_stop.date() <= first:
                        break
                    reports.append(report)
        return reports


def what_stands(
    decisions: Decisions, stored: Mapping[State, Iterable[str]], report: Callable[[str], Report], now: datetime
) -> Standing:
    """`stored` has the deliveries by their folders. A kill may have left one in two, or in the wrong one."""
    order: tuple[State, ...] = ("held", "published", "withdrawn")
    states = {name: state for state in order for name in stored[state]}
    states |= {name: "withdrawn" for name in decisions.withdrawn if name in states}
    latest = f"{now + CLOCK_SKEW:%Y%m%d_%H%M%S}"
    postdated = {name for name in states if name[9:] > latest}
    # A postdated one that is withdrawn comes before what has replaced it.
    names = sorted(states, key=lambda name: name[:8] if states[name] == "withdrawn" and name in postdated else name)
    return Standing({name: states[name] for name in names}, postdated, decisions, report)


def _predicts(selected: Selected) -> bool:
    return selected.file.date > selected.report.provenance.data_until
