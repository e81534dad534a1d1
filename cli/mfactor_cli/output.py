"""The terminal. Results go to standard output, and progress and messages to standard error.

This module is the commands' `Reporter`. Nothing printed is read as markup, and control characters are shown instead
of obeyed.
"""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

# Without a terminal, so that a log shows life and stays short.
LOG_PROGRESS_EVERY_S = 5.0


def say(text: str = "", style: str = "") -> None:
    _console().print(_plain(text, style), soft_wrap=True)


def tell(text: str, style: str = "") -> None:
    _console(stderr=True).print(_plain(text, style), soft_wrap=True)


def warn(text: str) -> None:
    tell(f"warning: {text}", "yellow")


def complain(text: str) -> None:
    tell(f"error: {text}", "red")


def print_json(value: object) -> None:
    from mfactor.conversion import to_json

    sys.stdout.write(to_json(value))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in headers:
        table.add_column(_plain(header), overflow="fold")
    for row in rows:
        table.add_row(*(_plain("-" if cell is None else str(cell)) for cell in row))
    _console().print(table)


def print_facts(facts: dict[str, object]) -> None:
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        say(f"{name:<{width}}  {'none' if value is None or value == '' else value}")


def fixed(value: float | None, pattern: str) -> str | None:
    return None if value is None else format(value, pattern)


@contextmanager
def progress(what: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the count done. Without a terminal, a line is written now and then."""
    console, logged = _console(stderr=True), time.monotonic()
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal, refresh_per_second=4) as bar:
        task = bar.add_task(f"{what:<24}", total=total)

        def advance(done: int) -> None:
            nonlocal logged
            bar.update(task, completed=done)
            if not console.is_terminal and time.monotonic() - logged > LOG_PROGRESS_EVERY_S:
                logged = time.monotonic()
                tell(f"{what}: {done}/{total}")

        yield advance
        bar.update(task, completed=total)
    if not console.is_terminal:
        tell(f"{what}: {total}/{total}")


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, highlight=False)
    if not console.is_terminal:
        console.width = 240
    return console


def _plain(text: str, style: str = "") -> Text:
    from mfactor.formats.source import printable

    return Text(printable(text), style)
