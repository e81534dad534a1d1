"""Deliveries and the status, as text."""

from collections.abc import Sequence
from pathlib import Path

import typer

from mfactor.archive.deliveries import Deliveries
from mfactor.archive.outbox import Backlog, Outbox
from mfactor.archive.report import Changes, Report
from mfactor.archive.standing import Span, Standing
from mfactor.pipeline.coverage import crossings
from mfactor.pipeline.outdated import Affected
from mfactor.pipeline.status import Status
from mfactor_cli.options import HELD
from mfactor_cli.output import fixed, print_facts, print_json, print_table, say, tell, warn


def end_with_delivery(report: Report, deliveries: Deliveries, outboxes: Sequence[Outbox], as_json: bool) -> None:
    """Print it, send it on, and exit with status 3 unless it is published."""
    if as_json:
        print_json(report)
    else:
        _print_delivery(report, deliveries.folder(report.name))
        _print_crossings(report, deliveries.standing())
    if send(outboxes) and not as_json:
        say("The deliver service tries again by itself, and `mfactor send` at once.")
    if report.status != "published":
        raise typer.Exit(HELD)


def send(outboxes: Sequence[Outbox]) -> list[Backlog]:
    """Bring the destinations up to date. Returns those that are not."""
    before = [outbox.backlog() for outbox in outboxes]
    if not any(backlog.waiting for backlog in before):
        for backlog in (backlog for backlog in before if backlog.withheld):
            warn(str(backlog))
        return []
    from mfactor_deliver.sending.sender import send_now

    for backlog in (backlogs := send_now(outboxes)):
        (warn if backlog.waiting else tell)(str(backlog))
    return [backlog for backlog in backlogs if backlog.waiting]


def _print_crossings(report: Report, standing: Standing) -> None:
    title = "Beside other weeks" + ", if it is released" * (report.status == "held")
    _section(title, crossings(standing, report) if report.status != "withdrawn" else (), "yellow")


def end_with_dry_run(report: Report, standing: Standing, as_json: bool) -> None:
    if as_json:
        print_json(report)
    else:
        _print_content(report)
        if move := max(report.correction_check, key=lambda move: move.share_of_limit, default=None):
            say(f"Against {report.check.baseline.day}, the correction moves by {move}; the limit is {move.limit:.2%}.")
        say(f"Dry run: this delivery would be {report.status}. Nothing is published or put in force.", "bold")
        for reason in report.hold_reasons:
            say(f"  {reason}", "red")
        _print_crossings(report, standing)
    if report.status == "held":
        raise typer.Exit(HELD)


def _print_content(report: Report) -> None:
    say()
    rows = ((day.date, day.validity, *day.sources.values()) for day in report.days)
    print_table(["day", "validity identifier", *report.days[0].sources], rows)
    if report.changes:
        _print_changes(report, report.changes)
    say()
    if report.simulated:
        say("These data are simulated, and do not describe the real instrument.", "yellow")
    for finding in report.graded("fact", "note"):
        say(f"Note: {finding}")
    for finding in report.graded("warning"):
        say(f"Warning: {finding}", "yellow")
        if finding.cause:
            say(f"  To mend it: {finding.cause.command}")


def _print_delivery(report: Report, folder: Path) -> None:
    _print_content(report)
    if report.status == "withdrawn":
        say(f"The delivery of this day, {report.name}, is WITHDRAWN: {report.actions[-1].reason}", "bold red")
        say(f"Only a redelivery replaces it: mfactor redeliver {report.day} --reason TEXT")
    elif report.status == "held":
        say(f"Delivery {report.name} is HELD, and nothing is published:", "bold red")
        for reason in report.hold_reasons:
            say(f"  {reason}", "red")
        say(f"To accept it as it is: mfactor release {report.name} --reason TEXT")
    else:
        verdict = "was released by an operator" if report.hold_reasons else "passed the content check"
        warned = f" Its warnings state an error of up to {report.error:.2%}." * (report.verdict == "warn")
        say(f"Delivery {report.name} {verdict} and is published.{warned}", "bold yellow" if warned else "bold green")
    say(f"Document: {folder / 'delivery.html'}")


def _print_changes(report: Report, changes: Changes) -> None:
    say()
    say(f"Changes from {changes.against}", "bold")
    print_facts(
        {
            "measurements added": _some(changes.added_measurements),
            "measurements dropped": _some(changes.removed_measurements),
            "key data and settings": _some(changes.changed_key_data + changes.changed_settings),
        }
    )
    sources = {day.date: day.sources for day in report.days}
    rows = [
        (
            day.date,
            *(fixed(change, ".3%") for change in day.largest_change.values()),
            fixed(day.largest_correction_change, ".3%"),
            fixed(day.largest_thickness_change_nm, ".3f"),
            ", ".join(
                f"{p} {old} > {sources[day.date][p]}"
                for p, old in day.sources_before.items()
                if old != sources[day.date][p]
            ),
        )
        for day in changes.days
    ]
    if changed := [row for row in rows if row[1:] != ("0.000%",) * (len(row) - 3) + ("0.000", "")]:
        print_table(["day", *report.days[0].sources, "at any angle", "thickness (nm)", "sources"], changed)
    else:
        say("No m-factor, thickness or source has changed.")


def print_status(status: Status) -> None:
    last, upcoming, stamp = status.last_delivery, status.next_delivery, "%Y-%m-%d %H:%M UTC"
    running = [name for name, up in status.services.items() if up]
    print_facts(
        {
            "data directory": status.home,
            "configuration": status.config,
            "services running": (running and f"{', '.join(running)}; {status.workers} workers consuming") or None,
            "broker": ("not reachable" if running else "not needed while no service runs")
            if status.queue_depth is None
            else f"{sum(status.queue_depth.values())} messages queued",
            f"{status.clock} clock": status.now and f"{status.now:{stamp}}",
            "newest measurement": status.newest_measurement and f"{status.newest_measurement:{stamp}}",
            "waiting": f"{status.inbox_files} files in the inbox, {status.pending_days} recent days to compute",
            "last delivery": last
            and f"{last.name}, valid until {last.valid_until:{stamp}}" + " (simulated data)" * last.simulated,
            "next delivery": upcoming and f"{upcoming.day}, due {upcoming.due:{stamp}}",
            "instrument model": status.instrument_model,
            "stand-in key data": ", ".join(status.stand_ins),
            "excluded": _some(status.excluded),
            "declared": ", ".join(map(str, status.declared)),
            "free space": status.free_bytes and f"{status.free_bytes / 1e9:.1f} GB",
        }
    )
    _section("Needs attention", status.problems, "red")
    _section("Processors take", list(map(_span_text, status.in_force)))
    _section("Instrument model", status.instrument_model.notices, "yellow")
    _section("Destinations", list(map(str, status.destinations)), "red" * any(b.waiting for b in status.destinations))
    print_affected(status.affected)
    _section("Warnings of the last delivery", last.warnings if last else (), "yellow")
    for held in status.held:
        _section(f"HELD: {held.name}", held.hold_reasons, "red")
    _section(
        "Given up (`mfactor reprocess` tries again)",
        [f"{f.monitor} {f.day}: {f.reason}" for f in status.given_up],
        "red",
    )
    _section(f"Quarantine: {status.quarantined_files} files", [entry.reason for entry in status.quarantined], "yellow")
    for monitor in status.monitors.values():
        _section(monitor.title, [f"off: {monitor.off}"] if monitor.off else monitor.facts + monitor.alerts)


def _span_text(span: Span) -> str:
    how = {"publish": "", "warn": f", with a warning of {span.error:.2%}", "hold": ", released from a hold"}
    return f"{span.first} to {span.last}: {span.delivery}{', predicted' * span.is_predicted}{how[span.verdict]}"


def print_affected(affected: Sequence[Affected]) -> None:
    lines = [f"{outdated.delivery}: {outdated.amount}, as {_some(outdated.causes, 2)}" for outdated in affected]
    advice = ["`mfactor status --all` computes the rest"] * any(not outdated.is_computed for outdated in affected)
    _section(
        "Deliveries whose inputs have changed (`mfactor redeliver DAY --reason TEXT` takes the new ones)",
        lines + advice,
        "yellow",
    )


def _section(title: str, lines: Sequence[str], style: str = "") -> None:
    if lines:
        say()
        say(title, f"bold {style}")
        for line in lines:
            say(f"  {line}", style)


def _some(names: Sequence[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
