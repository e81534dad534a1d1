"""Prometheus metrics, read from the data directory at each scrape.

No process holds a value of its own, so the values are right with any number of workers on any hosts,
and after a restart. docs/monitoring.md lists them.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import product
from typing import Any, get_args

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from mfactor.archive.counters import DURATION_BUCKETS_S, Key
from mfactor.archive.heartbeat import SERVICES, consuming_workers, running_services
from mfactor.archive.inbox import waiting_files
from mfactor.archive.report import Report
from mfactor.pipeline import status
from mfactor.pipeline.calibration.models import model_status
from mfactor.pipeline.monitors.history import OUTLOOK
from mfactor.pipeline.monitors.summary import Gauge, single
from mfactor.pipeline.outdated import affected_deliveries
from mfactor.pipeline.schedule import dead_since, owed_day
from mfactor.pipeline.workspace import Workspace
from mfactor.runtime.bus import Bus
from mfactor.science.delivery.verdict import GRADES, Outcome

PREFIX = "mfactor_"
Labels = tuple[str, ...]


class Metrics(Collector):
    """The metrics of these services."""

    def __init__(self, workspace: Workspace, bus: Bus, services: Sequence[str]) -> None:
        self._workspace, self._bus, self._services = workspace, bus, services

    def collect(self) -> Iterator[Metric]:
        totals = self._workspace.counters.totals()
        groups: dict[str, Callable[[dict[Key, float]], Iterable[Metric | Gauge]]] = {
            "ingest": self._ingest, "fit": self._fit, "deliver": self._deliver,
        }  # fmt: skip
        for group in (self._common, *(groups[service] for service in self._services)):
            yield from (_family(metric) if isinstance(metric, Gauge) else metric for metric in group(totals))

    def _common(self, totals: dict[Key, float]) -> Iterator[Metric | Gauge]:
        running = running_services(self._workspace.home, self._workspace.settings)
        yield Gauge(
            "service_up",
            "1 if the service completed a round lately.",
            ("service",),
            {(s,): up for s, up in running.items()},
        )
        yield single("broker_up", "1 if the broker answers.", self._bus.is_up())
        yield single("free_bytes", "Free space for the data directory.", self._workspace.home.free_bytes())
        yield _time("clock", "Now, on the configured clock.", self._workspace.now())
        yield _counter("service_errors", "Rounds of work that failed.", ("service",), totals, product(SERVICES))

    def _ingest(self, totals: dict[Key, float]) -> Iterator[Metric | Gauge]:
        workspace = self._workspace
        expected = [
            *product([s.kind for s in workspace.profile.states], ["accepted", "duplicate"]),
            ("unknown", "quarantined"),
        ]
        counts = _counts("measurements", totals, expected)
        by_state = {(kind.removeprefix("state"), outcome): count for (kind, outcome), count in counts.items()}
        yield _counter_of("measurements", "Measurements taken in, and files refused.", ("state", "outcome"), by_state)
        yield _counter("damaged_records", "Avro files found damaged and set aside.", (), totals, [()])
        yield _time("newest_measurement", "When the newest measurement was taken.", workspace.data_time())
        yield single("inbox_files", "Files that wait in the inbox.", len(list(waiting_files(workspace.home))))
        yield single("quarantined_files", "Files in quarantine.", len(workspace.quarantine.names()))
        yield single(
            "excluded_measurements", "Measurements that an operator excluded.", len(workspace.audit.excluded())
        )

    def _fit(self, totals: dict[Key, float]) -> Iterator[Metric | Gauge]:
        workspace, today = self._workspace, status.clock_day(self._workspace)
        names, depths = [*workspace.monitors, OUTLOOK], self._bus.depths() or {}
        failures = product(names, ["error", "storage_error", "given_up"])
        yield _counter("tasks", "Jobs that workers ended.", ("monitor", "outcome"), totals, failures)
        yield _histogram("fit_duration_seconds", "Time to compute and store one result.", names, totals)
        yield _counter("worker_restarts", "Workers that died or hung, and were replaced.", (), totals, [()])
        yield Gauge("queue_depth", "Messages that wait for a worker.", ("queue",), {(q,): n for q, n in depths.items()})
        yield single(
            "workers_consuming",
            "Workers that took a message lately.",
            consuming_workers(workspace.home, workspace.settings),
        )
        yield single(
            "pending_days", "Days of the last six weeks that lack a result.", status.pending_days(workspace, today)
        )
        yield single("given_up_tasks", "Jobs that are no longer tried.", len(status.given_up(workspace)))
        model = model_status(workspace.record_fits, workspace.scanner)
        yield single("instrument_model_in_use", "1 if the days are fitted with a model.", bool(model.in_force))
        yield single("instrument_model_offered", "1 while a new model awaits a decision.", bool(model.offer))
        yield single("record_fit_running", "1 while the whole record is being fitted.", model.fitting)
        summaries = {name: monitor.summary(today) for name, monitor in workspace.monitors.items()}
        enabled = {(name,): not summary.off for name, summary in summaries.items()}
        yield Gauge("monitor_enabled", "0 while a monitor lacks its reference.", ("monitor",), enabled)
        yield from (gauge for summary in summaries.values() for gauge in summary.gauges)

    def _deliver(self, _: dict[Key, float]) -> Iterator[Metric | Gauge]:
        workspace, deliveries = self._workspace, self._workspace.deliveries
        standing = deliveries.standing()
        published, last = standing.named("published"), standing.newest
        gone_out = {*standing.named("published", "withdrawn")}
        released = standing.decisions.released & gone_out
        outcomes = {("published",): len(gone_out) - len(released), ("released",): len(released)}
        outcomes |= {
            ("held",): len(standing.named("held")) + len(released),
            ("withdrawn",): len(gone_out) - len(published),
        }
        yield _counter_of(
            "deliveries", "Deliveries published at once, held, released and withdrawn.", ("outcome",), outcomes
        )
        yield single("held_deliveries", "Held deliveries that await a decision.", len(standing.awaiting_decision))
        yield single("delivery_due", "1 while a delivery is due and not made.", owed_day(workspace) is not None)
        yield single("feed_dead", "1 while no delivery is made for lack of data.", bool(dead_since(workspace)))
        yield _time(
            "last_delivery", "Processing time of the newest published delivery.", last.processing_time if last else None
        )
        yield _time(
            "published_validity_end",
            "End of the last published file's validity.",
            last.days[-1].validity_stop if last else None,
        )
        yield single(
            "published_error_ratio",
            "The largest error that a warning states, in the files that processors take for the newest days.",
            max((span.error for span in standing.spans()), default=None),
        )
        unreplaced = standing.unreplaced
        yield single("unreplaced_withdrawals", "Days whose delivery is withdrawn and not replaced.", len(unreplaced))
        affected = affected_deliveries(workspace)
        outdated = last.name in [other.delivery for other in affected] if last else None
        yield single("delivery_outdated", "1 if the newest published delivery's inputs have changed.", outdated)
        yield single("affected_deliveries", "Published deliveries whose inputs have changed since.", len(affected))
        errors = [abs(other.largest.change) for other in affected if other.largest]
        yield single(
            "affected_error_ratio",
            "The largest error of a delivery whose inputs have changed.",
            max(errors, default=0.0),
        )
        yield single(
            "published_incomplete",
            "1 if published/ lacks files of the newest deliveries.",
            bool(deliveries.published_problems()),
        )
        yield single(
            "configuration_unusable", "1 if an edit of the configuration cannot be used.", bool(workspace.unusable_edit)
        )
        backlogs = {(backlog.destination,): backlog for backlog in (outbox.backlog() for outbox in workspace.outboxes)}
        waiting = {label: backlog.waiting for label, backlog in backlogs.items()}
        failed = {label: backlog.failure.attempts if backlog.failure else 0 for label, backlog in backlogs.items()}
        yield Gauge("destination_backlog", "Deliveries to send there or to remove.", ("destination",), waiting)
        yield Gauge("destination_failures", "Attempts that have failed in a row.", ("destination",), failed)
        origins = workspace.instrument.keydata.origins
        yield Gauge("stand_in", "1 if a table is a stand-in.", ("table",), {(o.name,): o.stand_in for o in origins})
        limits = {(str(channel.number),): channel.check_limit for channel in workspace.profile.channels}
        yield Gauge("content_check_limit", "The largest ratio that the content check allows.", ("channel",), limits)
        yield from _of_newest_delivery(next(map(deliveries.report, deliveries.all()[-1:]), None))


def _of_newest_delivery(report: Report | None) -> Iterator[Gauge]:
    ratios = {
        (str(channel.channel), path): float("nan") if ratio is None else ratio
        for channel in (report.check.channels if report else ())
        for path, ratio in channel.max_ratio.items()
    }
    yield Gauge(
        "content_check_ratio",
        "The newest delivery's largest ratio to the previous one's m-factors.",
        ("channel", "path"),
        ratios,
    )
    last = report.days[-1] if report else None
    lengths = {(p,): days * (last.sources[p] == "pred.") for p, days in last.gap_days.items()} if last else {}
    yield Gauge(
        "extrapolation_days", "From the last measurement to the newest delivery's last file.", ("path",), lengths
    )
    yield single(
        "delivery_unmeasured_days",
        "The newest delivery's calculated days with no measurement.",
        report.unmeasured_days if report else None,
    )
    shares = [move.share_of_limit for move in report.correction_check] if report else []
    yield single(
        "correction_check_ratio",
        "The newest delivery's largest move of the correction, as a share of the limit.",
        max(shares, default=None),
    )
    yield single("delivery_warnings", "Warnings of the newest delivery.", len(report.warnings) if report else None)
    verdicts = {(outcome,): report.verdict == outcome for outcome in get_args(Outcome)} if report else {}
    yield Gauge("delivery_verdict", "1 for the gate's verdict on the newest delivery.", ("verdict",), verdicts)
    counts = {(grade,): len(report.graded(grade)) for grade in GRADES} if report else {}
    yield Gauge("delivery_findings", "Findings of the newest delivery.", ("grade",), counts)
    errors: dict[Labels, float] = {}
    for finding in report.findings if report else ():
        key, error = (finding.check, finding.grade), finding.harm.rank[1]
        errors[key] = max(errors.get(key, 0.0), error)
    yield Gauge(
        "finding_error_ratio",
        "The largest error that a finding of the newest delivery states.",
        ("check", "grade"),
        errors,
    )


def _time(name: str, text: str, time: datetime | None) -> Gauge:
    return single(f"{name}_timestamp_seconds", text, time.timestamp() if time else None)


def _family(gauge: Gauge, kind: type[GaugeMetricFamily | CounterMetricFamily] = GaugeMetricFamily) -> Metric:
    family = kind(PREFIX + gauge.name, gauge.help, labels=gauge.labels)
    for labels, value in gauge.samples.items():
        family.add_metric(labels, float(value))
    return family


def _counts(name: str, totals: dict[Key, float], expected: Iterable[Labels]) -> dict[Labels, float]:
    """A series starts at 0, as Prometheus sees no increase in one that appears with its first count."""
    return dict.fromkeys(expected, 0.0) | {key.labels: total for key, total in totals.items() if key.name == name}


def _counter(name: str, text: str, labels: Labels, totals: dict[Key, float], expected: Iterable[Labels]) -> Metric:
    return _counter_of(name, text, labels, _counts(name, totals, expected))


def _counter_of(name: str, text: str, labels: Labels, counts: dict[Any, Any]) -> Metric:
    return _family(Gauge(name, text, labels, counts), CounterMetricFamily)


def _histogram(name: str, text: str, monitors: Sequence[str], totals: dict[Key, float]) -> Metric:
    family = HistogramMetricFamily(PREFIX + name, text, labels=["monitor"])
    for monitor in monitors:
        buckets = [
            (str(top).replace("inf", "+Inf"), totals.get(Key(f"{name}_bucket", (monitor, str(top))), 0))
            for top in DURATION_BUCKETS_S
        ]
        family.add_metric([monitor], buckets, totals.get(Key(f"{name}_sum", (monitor,)), 0))
    return family
