"""A delivery as it would be: its files, the findings of every check, and the verdict. Nothing is written."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date

from mfactor import __version__
from mfactor.archive.deliveries import day_of, delivery_name
from mfactor.archive.measurements import Archive
from mfactor.archive.record_fits import is_renewal
from mfactor.archive.report import DeliveredTable, Provenance, Report, UsedFit
from mfactor.archive.standing import Standing
from mfactor.archive.verify import digests
from mfactor.pipeline.calibration.renewal import failed_fit
from mfactor.pipeline.gate import gaps, innovations, key_data, measurements, pixels, references, versions
from mfactor.pipeline.gate.baseline import computed_baseline, find_baseline
from mfactor.pipeline.gate.causes import check_offset, with_causes, with_root_cause
from mfactor.pipeline.gate.changes import changes, check_basis
from mfactor.pipeline.gate.checklist import Checklist
from mfactor.pipeline.gate.comparison import Comparison, compare, move_findings
from mfactor.pipeline.gate.distance import check_distance
from mfactor.pipeline.gate.evidence import Evidence, used_observations
from mfactor.pipeline.gate.limits import Limits
from mfactor.pipeline.gate.processor import Applied, Processor
from mfactor.pipeline.gate.products import check_finite, day_products, shared_tables, uncertainty_rows
from mfactor.pipeline.gate.scale import check_scale
from mfactor.pipeline.gate.uncertainty import check_uncertainty
from mfactor.pipeline.gate.version_8 import check_version_8
from mfactor.pipeline.monitors.history import Outlook, Plan, index_digest
from mfactor.pipeline.setup import Setup
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.calendar import WEEK
from mfactor.science.delivery.causes import Topic
from mfactor.science.delivery.check import Mfactors
from mfactor.science.delivery.verdict import Finding, judge

# The checks that find a change of the measurements, and those that find a move of the files.
CHANGE_CHECKS, MOVE_CHECKS = {"suspect", "change", "drift"}, {"content", "correction", "thickness"}


@dataclass(frozen=True, eq=False)
class Draft:
    """`files` are by their path in the delivery's folder. `ratio` is the content check's, for its plot.

    The report's causes have no words yet: `views.wording.worded` gives them.
    """

    report: Report
    files: dict[str, bytes]
    ratio: Mfactors
    applied: list[Applied]


def draft(workspace: Workspace, plan: Plan, outlook: Outlook) -> Draft:
    deliveries, settings, support = workspace.deliveries, workspace.settings, plan.support
    model, profile, time = support.model, workspace.profile, deliveries.next_processing_time(plan.day)
    name, simulated = delivery_name(plan.day, time), any(day.simulated for day in support.days)
    products = [
        day_products(
            day, model, settings.delivery, time, day is outlook.days[-1], simulated, name, settings.timeline.scaling_day
        )
        for day in outlook.days
    ]
    tables = shared_tables(model.instrument, time)
    provenance = _provenance(workspace.setup, plan, outlook)
    processor = Processor(model, deliveries, workspace.configurations)
    days = [
        Applied(v.day, processor.of_files(p.written), v.thickness.thickness_nm, v.thickness.uncertainty_nm)
        for v, p in zip(outlook.days, products, strict=True)
    ]
    # What users have is what is published, so every change is stated against that. A new scale starts afresh.
    if on_old_scale := deliveries.on_other_scale(provenance.scale):
        baseline, before = computed_baseline(outlook.week_before, processor)
    else:
        baseline, before = find_baseline(deliveries, settings.previous, plan.day, outlook.week_before, model, processor)
    published = [] if on_old_scale else deliveries.published()
    last = next(map(deliveries.report, [n for n in published if day_of(n) <= plan.day][-1:] or published[:1]), None)
    accepted_until = _last_accepted_change(deliveries.standing(), plan.day)
    since = max(baseline.day - WEEK if last else date.min, accepted_until)
    observations = used_observations(support, outlook.anomalies)
    limits = Limits(observations.values(), profile, settings.delivery.correction_limit_factor)
    evidence = Evidence(
        plan, outlook, observations, limits, days, baseline, before, processor, settings.delivery, last, since,
        accepted_until,
    )  # fmt: skip
    checklist, comparison = Checklist(evidence), compare(evidence)
    findings = checklist.run(check_finite, products)
    findings += checklist.run(check_scale, provenance.scale, on_old_scale, deliveries, workspace.configurations)
    then, is_renewed = workspace.setup.history(compute=True, as_for=last), is_renewal(workspace.audit)
    bases = checklist.run(check_basis, provenance, workspace.configurations, then, is_renewed)
    findings += _findings(checklist, comparison, [finding for _, finding in bases], workspace.archive)
    findings += checklist.run(measurements.check_damaged, workspace.quarantine, workspace.archive)
    findings += checklist.run(key_data.check_edit, workspace.unusable_edit)
    findings += checklist.run(key_data.check_record_fit, failed_fit(workspace))

    basis = bases[0][0] if bases else None
    verdict = judge(findings, _released(last, accepted_until, basis.names if basis else ()) if last else None)

    earlier = next(deliveries.readable(sorted(deliveries.of_day(plan.day), key=published.__contains__)[::-1]), None)
    by_day = {day.day: day for day in days}
    report = Report(
        name=name,
        status="held" if verdict.outcome == "hold" else "published",
        day=plan.day,
        processing_time=time,
        simulated=simulated,
        finite=not any(day.flaws for day in products),
        hold_reasons=tuple(map(str, verdict.graded("hold"))),
        warnings=tuple(map(str, verdict.graded("warning"))),
        stand_ins=workspace.instrument.keydata.stand_ins,
        days=tuple(day.entry for day in products),
        check=comparison.content,
        provenance=provenance,
        changes=changes(earlier, by_day, provenance, processor, profile) if earlier else None,
        uncertainty=tuple(uncertainty_rows([v for v in outlook.days if v.day in (plan.day, days[-1].day)], model)),
        correction_check=comparison.moves,
        new_basis=basis,
        causes=verdict.causes,
        standing=tuple(sorted(f.lasting for f in verdict.findings if f.lasting and f.harm.is_beyond_limit)),
        verdict=verdict.outcome,
        findings=verdict.findings,
        tables=tuple(DeliveredTable(file, *digests(data)) for file, data in tables.items()),
        checks=tuple(checklist.runs),
    )
    files = {day.entry.path(version): data for day in products for version, data in day.files.items()}
    return Draft(report, files | tables, comparison.ratio, days)


def _findings(checklist: Checklist, comparison: Comparison, of_basis: list[Finding], archive: Archive) -> list[Finding]:
    """Causes are traced: a fault of the inputs has symptoms, and either may move the files."""
    run, evidence = checklist.run, checklist.evidence
    told = evidence.last.findings if evidence.last else ()
    moves = move_findings(checklist, comparison)
    in_inputs = [
        *of_basis,
        *run(versions.check_versions, archive, is_first=not evidence.last),
        *run(check_offset),
        *run(versions.check_simulated),
        *run(check_distance),
        *run(references.check_angles),
        *run(gaps.check_gaps),
    ]
    symptoms = [
        *run(innovations.check_anomalies, told),
        *run(references.check_residuals),
        *run(references.check_pmds),
        *run(key_data.check_misfit),
        *run(check_uncertainty),
    ]
    traced = [*in_inputs, *with_root_cause(symptoms, in_inputs)]
    return [
        *with_causes(evidence, moves, traced),
        *traced,
        *run(measurements.check_unused),
        *run(pixels.check_missing_pixels),
        *run(pixels.check_unjudged_pixels),
        *run(pixels.check_clipping),
        *run(references.check_reference_hits),
        *run(references.check_levels),
        *run(innovations.check_found_events, told),
        *run(check_version_8),
        *run(key_data.check_stand_ins),
        *run(key_data.check_solar_index),
    ]


def _last_accepted_change(standing: Standing, day: date) -> date:
    """The newest earlier delivery day on which an operator has released a step or a drift as real."""
    for name in sorted(standing.decisions.released & {*standing.current.values()}, reverse=True):
        if day_of(name) < day and is_accepted_change(standing.report(name).findings):
            return day_of(name)
    return date.min


def _released(last: Report, accepted_until: date, changed: Collection[str]) -> dict[Topic, float]:
    """A release ends when the table or the reference that it was about has `changed`.

    A step widens the uncertainty of the predictions after it, so its release covers one of its own size.
    """
    released = {topic: error for topic, error in last.released.items() if topic.subject not in changed}
    if last.day == accepted_until:
        step = max(finding.harm.error or 0.0 for finding in last.graded("hold"))
        released[Topic("uncertainty")] = max(released.get(Topic("uncertainty"), step), step)
    return released


def is_accepted_change(findings: Sequence[Finding]) -> bool:
    """Whether a release of these findings accepts a step or a drift: it holds, or the move that it makes does."""
    held, warned = ({finding.check for finding in findings if finding.grade == grade} for grade in ("hold", "warning"))
    return bool(CHANGE_CHECKS & (held | warned if held & MOVE_CHECKS and "basis" not in held else held))


def _provenance(setup: Setup, plan: Plan, outlook: Outlook) -> Provenance:
    def by_surface(values: tuple[float, ...]) -> dict[str, float]:
        return dict(zip(setup.profile.surfaces, values, strict=True))

    support, inputs = plan.support, {name for job in plan.support.all_jobs for name in job.inputs}
    fits = ((day.day, fit) for day in support.days if (fit := day.good_fit))
    return Provenance(
        software=f"mfactor {__version__}",
        key=plan.job.key,
        data_until=plan.data_until,
        references=tuple(support.jobs[0].basis["references"].split()),
        measurements=tuple(sorted(inputs, key=lambda name: (name.split("_")[1], name))),
        fits=tuple(
            UsedFit(day, by_surface(f.thickness_nm), by_surface(f.uncertainty_nm), f.reduced_chi_square, f.rms, f.doubt)
            for day, f in fits
        ),
        key_data=setup.instrument.keydata.origins,
        settings=setup.method_settings(),
        pmd_normalisation_day=outlook.pmd_normalisation_day,
        configuration=setup.in_force.digest if setup.in_force else None,
        solar_index=index_digest(setup.instrument, (job.day for job in support.all_jobs)),
        reference_day=setup.profile.reference_day,
    )
