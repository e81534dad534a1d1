"""Which days the long record covers."""

from datetime import date
from itertools import islice

from mfactor.errors import InputError
from mfactor.pipeline.workspace import Workspace


def record_span(workspace: Workspace, start: date | None, end: date | None) -> tuple[date, date, date]:
    """The first day, the last day, and the last day with data. By default all days with data around them."""
    workspace.scanner.model()  # Says which reference is missing.
    newest = workspace.data_time()
    assert newest, "the reference measurements are witnesses of each other"
    first, *second = islice((job.day for job in workspace.scanner.jobs()), 2)
    # Years of interpolation from a reference day that stands alone would be of no use.
    if (
        second
        and (second[0] - first).days > workspace.settings.delivery.max_gap_days
        and second[0] <= (end or newest.date())
    ):
        first = second[0]
    first, last = start or first, end or newest.date()
    if last < first:
        raise InputError(f"the span would run from {first} back to {last}; check --start and --end")
    if first < workspace.profile.launch.date() or (last - newest.date()).days > 366:
        raise InputError(
            f"the span must lie between the launch and a year after the newest measurement, of {newest.date()}"
        )
    return first, last, newest.date()
