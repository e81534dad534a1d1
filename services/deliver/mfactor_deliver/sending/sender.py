"""Bring each destination up to date, in a thread of its own, so that one that is down delays nothing else."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import structlog

from mfactor.archive.outbox import Backlog, Outbox, SendFailure
from mfactor.errors import InputError, MfactorError
from mfactor.formats.source import printable, quoted
from mfactor_deliver.sending.site import connected
from mfactor_deliver.sending.transfer import confirm_root, problems_at, send_backlog

# After a failure the wait doubles from the first to the longest, so that a site that is down is not hammered.
LOOK_EVERY_S, FIRST_WAIT_S, LONGEST_WAIT_S = 1.0, 1.0, 600.0
MAX_REASON_CHARACTERS = 500


def send_now(outboxes: Sequence[Outbox], recheck: bool = False) -> list[Backlog]:
    """One attempt for each; with `recheck`, also at the checks that are due. Returns what is left."""
    with ThreadPoolExecutor(max(len(outboxes), 1)) as pool:
        list(pool.map(partial(_attempt, recheck=recheck), outboxes))
    return [outbox.backlog() for outbox in outboxes]


def keep_sending(outboxes: Sequence[Outbox], stopping: threading.Event) -> None:
    def send_until_stopped(outbox: Outbox) -> None:
        wait_s = 0.0
        while not stopping.wait(wait_s):
            failure = _attempt(outbox, recheck=True)
            wait_s = min(FIRST_WAIT_S * 2 ** min(failure.attempts, 20), LONGEST_WAIT_S) if failure else LOOK_EVERY_S

    for outbox in outboxes:
        threading.Thread(target=send_until_stopped, args=(outbox,), name="sender", daemon=True).start()


def verify_sent(outboxes: Sequence[Outbox], name: str) -> dict[str, list[str]]:
    """The problems of a delivery at each destination that has been given it, or from which it was removed."""
    problems = {}
    for outbox in (outbox for outbox in outboxes if outbox.state(name)):
        try:
            with connected(outbox.destination) as site:
                confirm_root(outbox, site)
                problems[outbox.destination.label] = list(map(printable, problems_at(outbox, site, name)))
        except Exception as error:  # Each protocol has exceptions of its own.
            problems[outbox.destination.label] = [f"cannot be checked: {_reason(outbox, error)}"]
    return problems


def adopt(outboxes: Sequence[Outbox], label: str) -> None:
    """Take whatever folder is at this destination now for the right one. All that it lacks is then sent."""
    if not (outbox := next((outbox for outbox in outboxes if outbox.destination.label == label), None)):
        known = ", ".join(outbox.destination.label for outbox in outboxes)
        raise InputError(f"there is no destination {quoted(label)}; there are {known}")
    try:
        with outbox.lock():
            outbox.forget_all()
    except BlockingIOError as error:
        raise MfactorError(f"another process is sending to {label}; try again in a moment") from error


def _attempt(outbox: Outbox, recheck: bool) -> SendFailure | None:
    try:
        backlog = outbox.backlog()
        if backlog.to_send or backlog.to_remove or backlog.failure or (recheck and outbox.to_recheck()):
            with suppress(BlockingIOError), outbox.lock(), connected(outbox.destination) as site:
                confirm_root(outbox, site)
                send_backlog(outbox, site, recheck)
                outbox.forget_failure()
    except Exception as error:  # Each protocol has exceptions of its own, and none may end the thread.
        reason = _reason(outbox, error)
        structlog.get_logger().error("sending failed", destination=outbox.destination.label, reason=reason)
        return outbox.save_failure(reason)
    return None


def _reason(outbox: Outbox, error: Exception) -> str:
    return printable(outbox.destination.redacted(str(error) or type(error).__name__))[:MAX_REASON_CHARACTERS]
