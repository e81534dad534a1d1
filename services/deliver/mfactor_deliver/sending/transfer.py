"""One visit to a destination: make sure of its root, then remove, send and check again what its outbox lists."""

import shlex
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

import structlog

from mfactor.archive.deliveries import Deliveries, intact_bytes
from mfactor.archive.files import md5_of
from mfactor.archive.outbox import Outbox
from mfactor.archive.published import MANIFEST, md5_by_file
from mfactor.archive.report import DOCUMENT, REPORT, Report
from mfactor.archive.verify import MANIFESTS, manifests
from mfactor.errors import MfactorError
from mfactor_deliver.sending.site import ROOT_MARK, SCALE_MARK, ScaleMark, Site, Withdrawal


class _LocalDamageError(MfactorError):
    """Our own copy of one delivery cannot be read, which must not hold up the others."""


def confirm_root(outbox: Outbox, site: Site) -> None:
    """The root must be the one that was used before."""
    destination, known, marked_id = outbox.destination, outbox.root_id(), site.root_id()
    remedy = f"to start anew in this folder, run: mfactor send --adopt {shlex.quote(destination.label)}"
    # Whoever empties a remote folder, as a bucket's rule of expiry does, may take the mark too.
    may_lack_mark = destination.takes_files and not destination.url.startswith("file:")
    if known and marked_id != known and (marked_id or not may_lack_mark):
        sign = f"its {ROOT_MARK} is another's" if marked_id else f"it lacks our {ROOT_MARK}"
        raise MfactorError(f"this is not the folder that was used before, as {sign}; check the mount, or, {remedy}")
    if not (known or marked_id or destination.takes_files):
        # mfactor 1.1 left no mark, so what it has sent stands for one.
        for name in outbox.sent()[-1:]:
            if site.faults(name, _checksums(outbox.deliveries, name)).get(MANIFEST) == "missing":
                raise MfactorError(
                    f"this folder lacks {name}, which was sent to it; check the mount, set takes_files = true if "
                    f"the site takes files away, or, {remedy}"
                )
    if (root_id := marked_id or site.mark_root(known)) != known:
        outbox.save_root(root_id)


def send_backlog(outbox: Outbox, site: Site, recheck: bool) -> None:
    """The lists are read anew each time, as a withdrawal must not wait for a long queue."""
    stuck, checked = dict[str, MfactorError](), set[str]()
    while True:
        backlog = outbox.backlog()
        steps = [(name, _remove) for name in backlog.to_remove] + [(name, _send) for name in backlog.to_send]
        steps += [(name, _recheck) for name in (outbox.to_recheck() if recheck else ()) if name not in checked]
        if not (steps := [(name, step) for name, step in steps if name not in stuck]):
            break
        name, step = steps[0]
        checked.add(name)
        try:
            step(outbox, site, name)
        except _LocalDamageError as error:
            stuck[name] = error
    if stuck:
        raise next(iter(stuck.values()))


def problems_at(outbox: Outbox, site: Site, name: str) -> list[str]:
    """What is wrong there with a delivery that was sent or removed. The outbox learns of it, so that it is mended."""
    deliveries = outbox.deliveries
    report = _report(deliveries, name)
    if report.status == "withdrawn":
        remains = site.faults(name, {MANIFEST: md5_of(manifests(report)[MANIFEST])}).get(MANIFEST) != "missing"
        is_marked = any(mark.delivery == name for mark in site.withdrawals(report.day))
        problems = [f"{MANIFEST}: still there"] * remains + ["its withdrawal is not marked"] * (not is_marked)
        outbox.mark(name, None if problems else "removed")
        return problems
    if blocker := _blocker(outbox, site, report):
        return [blocker]
    faults = site.faults(name, _checksums(deliveries, name))
    allowed = "missing" if outbox.destination.takes_files else None
    problems = [f"{file}: {fault}" for file, fault in faults.items() if fault != allowed]
    outbox.mark(name, "damaged" if problems else "sent")
    return problems


def blocking_withdrawal(report: Report, marked: Sequence[Withdrawal], known: Collection[str]) -> Withdrawal | None:
    """The withdrawal, marked at the destination, that forbids sending this delivery.

    A data directory that does not know of a withdrawal was restored from before it. It holds that delivery, or
    makes it again from the same faulty inputs under a later name. Only an operator's later action overrules that.
    """
    for withdrawal in marked:
        is_remade = withdrawal.delivery not in known and withdrawal.delivery < report.name
        if withdrawal.delivery == report.name or (is_remade and all(a.time < withdrawal.time for a in report.actions)):
            return withdrawal
    return None


def _blocker(outbox: Outbox, site: Site, report: Report) -> str | None:
    if not (withdrawal := blocking_withdrawal(report, site.withdrawals(report.day), outbox.deliveries.withdrawn())):
        return None
    outbox.mark(report.name, "blocked")
    problem = f"{withdrawal.delivery} was withdrawn there on {withdrawal.time:%Y-%m-%d}: {withdrawal.reason}"
    _log(outbox, report.name).error("delivery blocked by a withdrawal", reason=problem)
    return problem


def _remove(outbox: Outbox, site: Site, name: str) -> None:
    deliveries = outbox.deliveries
    action = deliveries.standing().decisions.withdrawn.get(name) or _report(deliveries, name).actions[-1]
    with _locally():
        files = [*md5_by_file(deliveries.folder(name)), *MANIFESTS, REPORT, DOCUMENT]
    site.withdraw(Withdrawal(name, action.time, action.reason), files)
    outbox.mark(name, "removed")
    _log(outbox, name).info("delivery removed")


def _send(outbox: Outbox, site: Site, name: str) -> None:
    if not _blocker(outbox, site, report := _report(outbox.deliveries, name)):
        _confirm_scale(outbox, site, report)
        is_repair = outbox.state(name) == "damaged"
        site.put(name, _files(outbox.deliveries, name), only_changed=is_repair and outbox.destination.takes_files)
        outbox.mark(name, "sent")
        _log(outbox, name).info("delivery repaired" if is_repair else "delivery sent")


def _confirm_scale(outbox: Outbox, site: Site, report: Report) -> None:
    """Only the data directory that has removed the old scale may start a new one: no other, and no restored one."""
    mark, scale = site.scale_mark(), report.provenance.scale
    if mark and mark.scale == scale:
        return
    if mark and (outbox.state(mark.delivery) != "removed" or outbox.backlog().to_remove):
        raise MfactorError(
            f"this folder has deliveries with {mark.scale}, and {report.name} has {scale}; send to another folder, or "
            f"have those deliveries and {SCALE_MARK} removed there"
        )
    site.mark_scale(ScaleMark(scale, report.name))


def _recheck(outbox: Outbox, site: Site, name: str) -> None:
    if problems := problems_at(outbox, site, name):
        _log(outbox, name).error("destination differs", reason="; ".join(problems[:3]), problems=len(problems))


def _log(outbox: Outbox, name: str) -> structlog.typing.FilteringBoundLogger:
    return structlog.get_logger().bind(delivery=name, destination=outbox.destination.label)


def _report(deliveries: Deliveries, name: str) -> Report:
    with _locally():
        return deliveries.report(name)


@contextmanager
def _locally() -> Iterator[None]:
    try:
        yield
    except MfactorError as error:
        raise _LocalDamageError(str(error)) from error


def _checksums(deliveries: Deliveries, name: str) -> dict[str, str]:
    report = _report(deliveries, name)
    return report.md5_by_file | {file: md5_of(data) for file, data in _documents(deliveries, report).items()}


def _files(deliveries: Deliveries, name: str) -> dict[str, bytes]:
    folder, report = deliveries.folder(name), _report(deliveries, name)
    try:
        products = {
            relative: intact_bytes(folder / relative, sha256) for relative, sha256 in report.sha256_by_file.items()
        }
    except MfactorError as error:
        raise _LocalDamageError(f"{error}; restore it, or withdraw {name} and redeliver") from error
    return products | _documents(deliveries, report)


def _documents(deliveries: Deliveries, report: Report) -> dict[str, bytes]:
    paths = (deliveries.folder(report.name) / name for name in (REPORT, DOCUMENT))
    return {path.name: path.read_bytes() for path in paths if path.is_file()} | manifests(report)
