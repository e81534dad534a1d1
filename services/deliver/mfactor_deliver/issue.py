"""Make one delivery from a computed outlook: files, check, verdict, papers, and one rename."""

from dataclasses import asdict

import structlog

from mfactor import __version__
from mfactor.archive.audit import Operator
from mfactor.archive.deliveries import delivery_name
from mfactor.archive.report import ContentCheck, Provenance, Report, UsedFit
from mfactor.pipeline.monitors.history import Outlook, Plan
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.check import content_check, ratios
from mfactor.science.instrument.profile import SURFACES
from mfactor_deliver import concerns
from mfactor_deliver.baseline import find_baseline
from mfactor_deliver.changes import changes
from mfactor_deliver.document import papers, ratio_plot
from mfactor_deliver.products import day_products, uncertainty_rows


def issue(workspace: Workspace, plan: Plan, outlook: Outlook, operator: Operator | None = None) -> Report:
    """The caller holds the deliveries' lock. An `operator` makes it a redelivery in the audit log.

    Without one, the day's newest delivery is returned if it has these numbers and is published, or held
    for the same reasons.
    """
    deliveries, settings, model = workspace.deliveries, workspace.settings.delivery, plan.support.model
    deliveries.finish()
    newest = None if operator else next(map(deliveries.report, deliveries.of_day(plan.day)[-1:]), None)
    twin = newest if newest and newest.provenance.key == plan.job.key else None
    if twin and twin.status == "published":
        return twin
    time = deliveries.next_processing_time()
    name = delivery_name(plan.day, time)
    products = [day_products(day, model, settings.originator, time, day is outlook.days[-1]) for day in outlook.days]

    baseline, previous = find_baseline(workspace, plan.day, outlook.week_before, model)
    ratio = ratios([day.end_to_end.mfactors for day in products], previous)
    channels = content_check(ratio, workspace.profile)
    check = ContentCheck(all(channel.passed for channel in channels), baseline, channels)
    reasons = tuple(concerns.hold_reasons(check, products, outlook, settings))
    if twin and twin.hold_reasons == reasons:
        return twin

    provenance, plot = _provenance(workspace, plan, outlook), ratio_plot(ratio, workspace.profile)
    # What users have is the published one, so changes are told against that if there is one.
    published = set(deliveries.published())
    earlier = max(deliveries.of_day(plan.day), key=lambda n: (n in published, n), default=None)
    report = Report(
        name=name,
        status="held" if reasons else "published",
        day=plan.day,
        processing_time=time,
        simulated=any(day.simulated for day in plan.support.days),
        finite=not any(day.flaws for day in products),
        hold_reasons=reasons,
        warnings=tuple(concerns.warnings(workspace, plan, outlook, check)),
        stand_ins=workspace.instrument.keydata.stand_ins,
        days=tuple(day.entry for day in products),
        check=check,
        provenance=provenance,
        changes=changes(workspace, earlier, products, provenance) if earlier else None,
        actions=(workspace.audit.append("redeliver", name, operator),) if operator else (),
        uncertainty=tuple(
            uncertainty_rows(
                [day for day in outlook.days if day.day in (plan.day, outlook.days[-1].day)], workspace.profile
            )
        ),
    )
    files = {f"{version}/{day.entry.file}": data for day in products for version, data in day.files.items()}
    deliveries.commit(report, files | papers(report, plot))
    log = structlog.get_logger().bind(
        delivery=name, reasons=reasons, warnings=report.warnings, inputs=provenance.measurements
    )
    (log.error if reasons else log.info)(f"delivery {report.status}")
    return report


def _provenance(workspace: Workspace, plan: Plan, outlook: Outlook) -> Provenance:
    def by_surface(values: tuple[float, ...]) -> dict[str, float]:
        return dict(zip(SURFACES, values, strict=True))

    settings, support = workspace.settings, plan.support
    tables = {"fit": asdict(settings.fit), "priors": asdict(settings.priors), "timeline": asdict(settings.timeline)}
    return Provenance(
        software=f"mfactor {__version__}",
        key=plan.job.key,
        data_until=plan.data_until,
        references=tuple(support.jobs[0].basis["references"].split()),
        measurements=tuple(
            name
            for name in sorted(
                {n for job in support.jobs + support.sun.jobs for n in job.inputs}, key=lambda n: (n.split("_")[1], n)
            )
        ),
        fits=tuple(
            UsedFit(
                day.day,
                by_surface(fit.thickness_nm),
                by_surface(fit.uncertainty_nm),
                fit.reduced_chi_square,
                fit.rms,
                fit.doubt,
            )
            for day in support.screened.days
            if (fit := day.good_fit)
        ),
        key_data=workspace.instrument.keydata.origins,
        settings={f"{table}.{name}": str(value) for table, values in tables.items() for name, value in values.items()},
        pmd_normalisation_day=outlook.pmd_normalisation_day,
    )
