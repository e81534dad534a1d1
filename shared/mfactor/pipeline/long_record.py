"""The record of a span, for `export` and `plot`. Whatever the workers have not computed is computed here."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any

from mfactor.execution import Executor
from mfactor.pipeline.long_timeline import Part, long_timeline
from mfactor.pipeline.monitors.base import Monitor
from mfactor.pipeline.monitors.scanner_summary import DaySummary
from mfactor.pipeline.span import Span, record_span
from mfactor.pipeline.workspace import Workspace
from mfactor.reporting import Reporter
from mfactor.science.track.values import DayValues


class LongRecord:
    """`span` is None in a data directory that holds only another instrument."""

    def __init__(
        self, workspace: Workspace, start: date | None, end: date | None, reporter: Reporter, executor: Executor
    ) -> None:
        self.reporter, self._executor = reporter, executor
        self.workspace, self._start, self._end = workspace, start, end
        others = any(any(m.jobs()) for m in workspace.monitors.values() if not m.feeds_deliveries)
        self.span = None if others and workspace.scanner.off_reason() else self._span()
        # Of the days that `timeline` has gone through.
        self.summaries: list[DaySummary] = []

    @contextmanager
    def timeline(self, spectra_every: int = 1) -> Iterator[Iterator[DayValues]]:
        """The work begins at once, if the executor has other processes."""
        span = self.span or self._span()
        with long_timeline(self.workspace.settings, span, spectra_every, self._executor) as parts:
            yield self._days(parts, span.days)

    def results(self, monitor: Monitor[Any]) -> list[Any]:
        return monitor.complete_series(self.reporter, self._start or date.min, self._end or date.max)

    @property
    def is_simulated(self) -> bool:
        return bool(self.span) and self.workspace.scanner.model().is_simulated

    def caveats(self) -> str:
        setup = self.workspace.setup
        stand_ins = setup.instrument.keydata.stand_ins if self.span else ()
        simulated = self.is_simulated or any(o.simulated for day in setup.gome.series() for o in day.orbits)
        return " ".join(
            ["The data are simulated."] * simulated + [f"Stand-in key data: {', '.join(stand_ins)}."] * bool(stand_ins)
        )

    def _span(self) -> Span:
        workspace, gap_days = self.workspace, self.workspace.settings.delivery.max_gap_days
        return record_span(workspace.scanner, workspace.data_time(), gap_days, self._start, self._end)

    def _days(self, parts: Iterator[Part], count: int) -> Iterator[DayValues]:
        limit, far, done = self.workspace.settings.delivery.max_gap_days, 0, 0
        with self.reporter.progress("timeline: days", count) as advance:
            for days, summaries in parts:
                self.summaries += summaries
                far += sum(max(path.nearest_days for path in day.paths.values()) > limit for day in days)
                yield from days
                advance(done := done + len(days))
        if far:
            self.reporter.warn(
                f"{far} of these days are more than {limit} days from a measurement of one of their light paths"
            )
        if caveats := self.caveats():
            self.reporter.warn(caveats)
