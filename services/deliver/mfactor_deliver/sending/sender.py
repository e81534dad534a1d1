"""Bring each destination up to date, in a thread of its own, so that one that is down delays nothing else."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import structlog

from mfactor.archive.deliveries import Deliveries, intact_bytes
from mfactor.archive.outbox import Backlog, Outbox, SendFailure
from mfactor.archive.report import DOCUMENT, REPORT
from mfactor.archive.verify import manifests
from mfactor.errors import MfactorError
from mfactor.formats.source import printable
from mfactor_deliver.sending.sites import Site, connected

LOOK_EVERY_S, FIRST_WAIT_S, LONGEST_WAIT_S = 1.0, 1.0, 600.0


def send_now(outboxes: Sequence[Outbox]) -> list[Backlog]:
    """One attempt for each. Returns what is left."""
    with ThreadPoolExecutor(max(len(outboxes), 1)) as pool:
        list(pool.map(_attempt, outboxes))
    return [outbox.backlog() for outbox in outboxes]


def keep_sending(outboxes: Sequence[Outbox], stopping: threading.Event) -> None:
    def rounds(outbox: Outbox) -> None:
        wait_s = 0.0
        while not stopping.wait(wait_s):
            failure = _attempt(outbox)
            wait_s = min(FIRST_WAIT_S * 2 ** min(failure.attempts, 20), LONGEST_WAIT_S) if failure else LOOK_EVERY_S

    for outbox in outboxes:
        threading.Thread(target=rounds, args=(outbox,), name="sender", daemon=True).start()


def _attempt(outbox: Outbox) -> SendFailure | None:
    destination = outbox.destination
    try:
        if outbox.backlog().waiting:
            with suppress(BlockingIOError), outbox.lock(), connected(destination) as site:
                _work_off(outbox, site)
                outbox.forget_failure()
    except Exception as error:  # Each transport has exceptions of its own, and none may end the thread.
        reason = printable(destination.redacted(str(error) or type(error).__name__))[:500]
        structlog.get_logger().error("sending failed", destination=destination.label, reason=reason)
        return outbox.note_failure(reason)
    return None


def _work_off(outbox: Outbox, site: Site) -> None:
    """The backlog is read anew each time, as a withdrawal must not wait for a long queue."""
    deliveries, damaged = outbox.deliveries, dict[str, MfactorError]()
    while True:
        backlog = outbox.backlog()
        if not (name := next((n for n in (*backlog.to_remove, *backlog.to_send) if n not in damaged), None)):
            break
        removed = name in backlog.to_remove
        if removed:
            report = deliveries.report(name)
            site.remove(name, [*report.product_files, *manifests(report), REPORT, DOCUMENT])
        else:
            try:
                files = _files(deliveries, name)
            except MfactorError as error:
                damaged[name] = error
                continue
            site.put(name, files)
        outbox.note_done(name, removed)
        event = "delivery removed" if removed else "delivery sent"
        structlog.get_logger().info(event, delivery=name, destination=outbox.destination.label)
    for name in damaged.keys() & set(backlog.to_send):
        raise MfactorError(f"{damaged[name]}; restore it, or withdraw {name} and redeliver")


def _files(deliveries: Deliveries, name: str) -> dict[str, bytes]:
    folder, report = deliveries.folder(name), deliveries.report(name)
    sums = {day.path(version): day.sha256[version] for version in report.versions for day in report.days}
    products = {relative: intact_bytes(folder / relative, sha256) for relative, sha256 in sums.items()}
    papers = {paper: (folder / paper).read_bytes() for paper in (REPORT, DOCUMENT) if (folder / paper).is_file()}
    return products | papers | manifests(report)
