"""`mfactor dataset`: order the days, let the processes make them, describe the whole, and put it in place."""

import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

from mfactor import __version__
from mfactor.archive.home import Home
from mfactor.archive.measurements import Entry
from mfactor.conversion import to_json
from mfactor.errors import InputError, MfactorError
from mfactor.execution import Executor
from mfactor.pipeline.dataset.checks import Accepted
from mfactor.pipeline.dataset.contents import CONTENTS, DOCUMENT, Contents, Gap, Inputs, Order
from mfactor.pipeline.dataset.days import write_part
from mfactor.pipeline.dataset.staging import Staging
from mfactor.pipeline.gate.products import shared_tables
from mfactor.pipeline.long_timeline import in_parts
from mfactor.pipeline.monitors.base import digest_of
from mfactor.pipeline.monitors.history import index_digest
from mfactor.pipeline.span import Span, record_span
from mfactor.pipeline.workspace import Workspace
from mfactor.reporting import Reporter
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile

# A state has a gap after so many of its usual intervals, and at least a week, without a measurement.
GAP_INTERVALS, MIN_GAP_DAYS = 3, 7
# How often the progress is looked at.
POLL_S = 0.5


@dataclass(frozen=True)
class Request:
    out: Path
    version: str
    start: date | None = None
    end: date | None = None
    envisat: bool = False

    def check(self, home: Home, profile: Profile) -> None:
        out = self.out.resolve()
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,31}", self.version):
            raise InputError("--version may have up to 32 letters, digits, dots and dashes, as in 01.00")
        if out.exists() and not (out.is_dir() and not any(out.iterdir())):
            raise InputError(
                f"{self.out} is there already. A data set never changes, so give a new or empty folder", code="exists"
            )
        if out.is_mount() or out == Path.cwd():
            raise InputError(f"{self.out} cannot be replaced in one step; name a new folder in it")
        require_outside(home, self.out)
        if self.envisat and not profile.delivery.envisat:
            raise InputError(f"{profile.name} has no files of version 7 or 8; leave --envisat out")


def require_outside(home: Home, out: Path) -> None:
    guarded = home.published, home.deliveries, home.held, home.withdrawn, home.inbox, home.archive, home.results
    if any(out.resolve().is_relative_to(folder.resolve()) for folder in guarded):
        raise InputError(
            f"{out}: these files are no delivery, and must not go there; name a folder of your own",
            code="guarded_folder",
        )


def make_dataset(
    workspace: Workspace,
    request: Request,
    executor: Executor,
    document: Callable[[Contents], bytes],
    reporter: Reporter,
) -> Contents:
    staging, gap_days = Staging(request.out.resolve()), workspace.settings.delivery.max_gap_days
    span = record_span(workspace.scanner, workspace.data_time(), gap_days, request.start, request.end)
    with staging.held():
        order = _order(workspace, request, span, staging, reporter)
        days = [order.first_day + timedelta(days=number) for number in range(order.days)]
        accepted = Accepted.of(workspace.instrument, workspace.deliveries)
        tasks = [(workspace.settings, order, accepted, staging, part) for part in in_parts(days)]
        with _watching(staging, order.days, reporter), executor(write_part, tasks) as results:
            list(results)
        if _key(now := Workspace(workspace.settings), order.data_until) != order.key:
            raise MfactorError("measurements, key data or decisions changed meanwhile; run the command again")
        made = tuple(staged for day in days if (staged := staging.day(day, checked=False)))
        if len(made) < len(days):
            raise MfactorError(f"{staging.root} has lost files meanwhile; run the command again")
        if not (sums := {name: md5 for day in made for name, md5 in day.md5.items()}):
            raise MfactorError(
                f"no day passes the gate, so nothing is written. On {days[-1]}: {made[-1].remarks[0].what}",
                code="no_day",
            )
        profile, inputs = now.profile, _inputs(workspace, order.data_until)
        keydata = now.instrument.keydata
        contents = Contents(
            order=order,
            instrument=profile.name,
            simulated=now.scanner.model().is_simulated,
            reference_day=profile.reference_day,
            scaling_day=now.settings.timeline.scaling_day or profile.reference_day,
            inputs=inputs,
            events=tuple(map(str, (*keydata.events, *keydata.dated_events))),
            gaps=tuple(_gaps(now.profile, order, inputs.measurements)),
            left_out=tuple(day.date for day in made if not day.md5),
            days=made,
        )
        tables = shared_tables(now.instrument, order.processing_time) if order.envisat else {}
        staging.commit(sums, tables | {CONTENTS: to_json(contents).encode(), DOCUMENT: document(contents)})
    return contents


def _order(workspace: Workspace, request: Request, span: Span, staging: Staging, reporter: Reporter) -> Order:
    """An interrupted one goes on, also if later measurements have come since."""
    time = workspace.deliveries.next_processing_time()
    order = Order(request.version, *span, request.envisat, _key(workspace, span.data_until), time)
    if begun := staging.order():
        same = replace(begun, version=order.version, first_day=span.first, envisat=order.envisat)
        last = span.last if request.end else begun.data_until
        if begun == replace(same, last_day=last, key=_key(workspace, begun.data_until)):
            reporter.tell(f"going on with the data set that was interrupted, after {staging.days_done()} days")
            return begun
        reporter.tell("starting anew, as the interrupted data set has other options or inputs")
    staging.begin(order)
    return order


def _inputs(workspace: Workspace, until: date) -> Inputs:
    jobs = list(workspace.scanner.jobs(last=until))
    return Inputs(
        f"mfactor {__version__}",
        tuple(jobs[0].basis["references"].split()),
        tuple(name for job in jobs for name in job.inputs),
        tuple(sorted(workspace.audit.excluded())),
        workspace.instrument.keydata.origins,
        workspace.setup.method_settings(),
    )


def _key(workspace: Workspace, until: date) -> str:
    """A table counts by its content, wherever it was read. Of the growing solar index only the days in use count."""
    inputs, instrument = _inputs(workspace, until), workspace.instrument
    tables = [(origin.name, origin.sha256) for origin in inputs.key_data if origin.name != "solar_activity"]
    index = index_digest(instrument, workspace.archive.days(workspace.scanner.instrument, last=until))
    events = instrument.keydata.events, instrument.keydata.dated_events
    return digest_of(
        (replace(inputs, key_data=()), tables, index, events, Accepted.of(instrument, workspace.deliveries))
    )


def _gaps(profile: Profile, order: Order, measurements: Sequence[str]) -> Iterator[Gap]:
    entries, day = [Entry(Measurement.instrument, name) for name in measurements], timedelta(days=1)
    for state in profile.states:
        first = max(order.first_day, state.usable_from, state.preferred_from)
        last = min(order.last_day, state.preferred_until)
        measured = {entry.time.date() for entry in entries if entry.kind == state.kind}
        ends = [first - day, *sorted(when for when in measured if first <= when <= last), last + day]
        for before, after in pairwise(ends):
            if (after - before).days > max(GAP_INTERVALS * state.every_days, MIN_GAP_DAYS):
                yield Gap(state.id, before + day, after - day)


@contextmanager
def _watching(staging: Staging, total: int, reporter: Reporter) -> Iterator[None]:
    """A process answers only when its part is done, so the days are counted on the disk."""
    over = threading.Event()
    with reporter.progress("dataset: days", total) as advance:

        def watch() -> None:
            while not over.wait(POLL_S):
                advance(staging.days_done())

        (watcher := threading.Thread(target=watch)).start()
        try:
            yield
        finally:
            over.set()
            watcher.join()
