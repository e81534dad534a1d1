"""Make one delivery from a computed outlook: the draft, its manifests and documents, and one rename."""

from collections.abc import Hashable
from dataclasses import replace

import structlog

from mfactor.archive.audit import Operator
from mfactor.archive.report import Report
from mfactor.pipeline.gate.draft import draft
from mfactor.pipeline.monitors.history import Outlook, Plan
from mfactor.pipeline.workspace import Workspace
from mfactor.views.wording import worded
from mfactor_deliver.document import companion_files, ratio_plot


def issue(workspace: Workspace, plan: Plan, outlook: Outlook, operator: Operator | None = None) -> Report:
    """The caller holds the deliveries' lock. An `operator` makes it a redelivery in the audit log.

    Without one, nothing new is made if the day's delivery is withdrawn, or if its newest has the same inputs and is
    published, or held for the same reasons. That delivery is returned instead.
    """
    deliveries = workspace.deliveries
    deliveries.finish()
    if not operator and (withdrawn := deliveries.standing().unreplaced.get(plan.day)):
        return deliveries.report(withdrawn)
    newest = None if operator else next(map(deliveries.report, deliveries.of_day(plan.day)[-1:]), None)
    identical = newest if newest and newest.provenance.key == plan.job.key else None
    if identical and identical.status != "held":
        return identical
    made = draft(workspace, plan, outlook)
    report, plot = worded(made.report), ratio_plot(made.ratio, workspace.profile)
    if identical and _holds(identical) == _holds(report):
        return identical
    if operator:
        report = replace(report, actions=(workspace.audit.append("redeliver", report.name, operator),))
    deliveries.commit(report, made.files | companion_files(report, plot, workspace.profile.name))
    log = structlog.get_logger().bind(
        delivery=report.name,
        reasons=report.hold_reasons,
        warnings=report.warnings,
        inputs=report.provenance.measurements,
    )
    (log.error if report.hold_reasons else log.info)(f"delivery {report.status}")
    return report


def _holds(report: Report) -> set[Hashable]:
    return {finding.identity for finding in report.graded("hold")}
