"""Make the one delivery of a command, from the workers' results."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from itertools import islice

from mfactor.archive.report import Report
from mfactor.pipeline.schedule import data_until
from mfactor.pipeline.workspace import Workspace
from mfactor.reporting import Reporter
from mfactor.runtime.bus import BrokerError, Bus
from mfactor_deliver.dispatcher import Dispatcher

# An attempt reads all supporting days, so it is made only in every other round of waiting.
ROUNDS_AN_ATTEMPT = 2


def deliver_day(workspace: Workspace, bus: Bus, day: date, rounds: Iterator[object], reporter: Reporter) -> Report:
    """`rounds` keeps the workers going, and never ends. A delivery that equals the day's last is not made again."""
    until, dispatcher = data_until(workspace, day), Dispatcher(workspace, bus)
    workspace.restore_published(reporter)
    attempts = islice(rounds, 0, None, ROUNDS_AN_ATTEMPT)
    with reporter.progress(f"deliver: {day}", 1):
        while True:
            next(attempts)
            with suppress(BrokerError):
                if report := dispatcher.deliver(day, until, only_first=False):
                    return report
