"""The first lines of a dialog: how far its action moves the correction, and which deliveries it touches."""

from collections.abc import Sequence
from typing import NamedTuple

from mfactor.archive.deliveries import day_of
from mfactor.pipeline.outdated import Affected
from mfactor.pipeline.preview import Preview
from mfactor.views.console.notice import Line, counted, day_text

LISTED_DELIVERIES = 4


class Size(NamedTuple):
    change: float | None
    lines: list[Line]


def of_preview(preview: Preview, outdated: Sequence[Affected] = ()) -> Size:
    """For an action that changes the published files at once."""
    if preview.largest:
        size = f"What processors get moves by up to {preview.largest}, on {day_text(preview.largest.day)}."
    elif preview.problem:
        size = f"How far that moves what processors get cannot be computed: {preview.problem}"
    else:
        size = "No other published file is valid on its days, so there is nothing to compare."
    touched = [Line(f"It touches the days of {_deliveries(preview.touched)}.")] if preview.touched else []
    change = abs(preview.largest.change) if preview.largest else None
    return Size(change, [Line(size), *touched, *_also(outdated)])


def of_outdated(outdated: Sequence[Affected]) -> Size:
    """For an action that changes the inputs. The first of `outdated` has its amount."""
    if not outdated:
        return Size(None, [Line("It outdates no published delivery.")])
    first, *others = outdated
    size = Line(f"The delivery of {day_text(first.day)} is then outdated: {first.amount}.")
    change = abs(first.largest.change) if first.largest else None
    return Size(change, [size, *_also(others)])


def _also(outdated: Sequence[Affected]) -> list[Line]:
    return [Line(f"It also outdates {_deliveries([affected.delivery for affected in outdated])}.")] if outdated else []


def _deliveries(names: Sequence[str]) -> str:
    days = sorted(set(map(day_of, names)))
    if len(days) > LISTED_DELIVERIES:
        return f"{counted(len(days), 'delivery', 'deliveries')}, from {day_text(days[0])} to {day_text(days[-1])}"
    return f"the {'deliveries' if len(days) > 1 else 'delivery'} of {', '.join(map(day_text, days))}"
