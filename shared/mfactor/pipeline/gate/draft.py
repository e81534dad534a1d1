"""A delivery as it would be: its files, both checks, the verdict and its reasons. Nothing is written."""

from dataclasses import dataclass

import numpy as np

from mfactor import __version__
from mfactor.archive.deliveries import day_of, delivery_name
from mfactor.archive.report import ContentCheck, Provenance, Report, UsedFit
from mfactor.arrays import Floats
from mfactor.pipeline.gate import holds, warnings
from mfactor.pipeline.gate.baseline import find_baseline
from mfactor.pipeline.gate.causes import likely_causes, of_offset
from mfactor.pipeline.gate.changes import changes, new_basis
from mfactor.pipeline.gate.processor import Applied, Processor
from mfactor.pipeline.gate.products import day_products, uncertainty_rows
from mfactor.pipeline.monitors.history import WEEK, Outlook, Plan, SupportingDays
from mfactor.pipeline.workspace import Workspace
from mfactor.science.degradation.departure import NOISE_SIGMAS, noise_of
from mfactor.science.delivery.check import Mfactors, content_check, ratios
from mfactor.science.delivery.correction_check import largest_moves, pixel_limits
from mfactor.science.instrument.profile import PathName

# A change of the basis that uses up this share of a limit is the likely cause of a hold.
BLAMED_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Draft:
    """`files` are by their path in the delivery's folder. `ratio` is the content check's, for its plot."""

    report: Report
    files: dict[str, bytes]
    ratio: Mfactors
    applied: list[Applied]


def draft(workspace: Workspace, plan: Plan, outlook: Outlook) -> Draft:
    deliveries, settings, support = workspace.deliveries, workspace.settings, plan.support
    model, profile, time = support.model, workspace.profile, deliveries.next_processing_time()
    name, simulated = delivery_name(plan.day, time), any(day.simulated for day in support.days)
    products = [
        day_products(day, model, settings.delivery, time, day is outlook.days[-1], simulated) for day in outlook.days
    ]
    provenance, processor = (
        _provenance(workspace, plan, outlook),
        Processor(model, deliveries, workspace.configurations),
    )
    days = [
        Applied(
            v.day,
            processor.of_files(p.written),
            v.thickness.thickness_nm,
            v.thickness.uncertainty_nm,
        )
        for v, p in zip(outlook.days, products, strict=True)
    ]
    by_day, lit, noise = {day.day: day for day in days}, processor.lit, _noise(support)
    limits = {path: pixel_limits(profile, settings.delivery.correction_limit_factor) + noise[path] for path in noise}

    baseline, before = find_baseline(deliveries, settings.previous, plan.day, outlook.week_before, model, processor)
    ratio = ratios([day.mfactors for day in days], before.mfactors)
    channels = content_check(ratio, profile)
    check = ContentCheck(all(channel.passed for channel in channels), baseline, channels)
    moves = largest_moves({day.day: (day.corrections, before.corrections) for day in days}, lit, limits, profile)

    # What users have is what is published, so all is told against that.
    published = deliveries.published()
    last = next(map(deliveries.report, [n for n in published if day_of(n) <= plan.day][-1:] or published[:1]), None)
    known = by_day | {outlook.week_before.day: processor.of_values(outlook.week_before)} if last else by_day
    basis, basis_move = (last and new_basis(last, provenance, known, processor, limits, profile)) or (None, None)
    lasting = list(holds.standing(support, provenance.references))
    accepted = [hold for hold in lasting if last and hold.standing in last.standing]
    found = [
        *holds.of_files(products),
        *holds.of_content_check(check, profile),
        *holds.of_gaps(outlook, support, settings.delivery),
        *holds.of_corrections(moves),
        *holds.of_thicknesses(days, before, profile, settings.delivery),
        *holds.of_misfit(support, baseline.day, settings.fit.max_chi_square),
        *(hold for hold in lasting if hold not in accepted),
    ]
    if basis and basis_move and basis_move.share_of_limit > 1:
        reason = f"the change of {', '.join(basis.names)} moves the correction by {basis_move}"
        found.append(holds.Hold(f"{reason}, beyond the limit of {basis_move.limit:.2%}"))
    blamed = basis if basis_move and basis_move.share_of_limit > BLAMED_SHARE else None
    earlier_config = (
        workspace.configurations.file_of(last.provenance.configuration)
        if last and last.provenance.configuration
        else None
    )
    offset = of_offset(baseline, before, outlook.week_before, profile, name)
    own_ratio = ratios([day.mfactors for day in days], {p: v.end_to_end for p, v in outlook.week_before.paths.items()})
    causes = likely_causes(found, moves, plan, baseline.day, blamed, earlier_config, name)
    if found and offset:
        is_sound = all(channel.passed for channel in content_check(own_ratio, profile))
        causes = (offset, *(cause for cause in causes if not (is_sound and cause.kind == "measurement")))

    told = (
        *warnings.of_data(plan, outlook, baseline, settings.delivery.max_fit_gap_days),
        *warnings.of_basis(basis),
        *([offset.explanation] if offset else []),
        *warnings.of_screening(plan, baseline.day - WEEK if last else support.days[0].day - WEEK),
        *warnings.of_solar_index(plan),
        *warnings.of_pixels(days, before, lit, limits, profile),
        *warnings.of_residuals(plan, outlook, lit, noise),
        *warnings.of_stand_ins(plan, outlook),
        *(f"as released before: {hold.reason}" for hold in accepted),
        *workspace.lost_measurements(outlook.days[0].day - WEEK, plan.data_until),
        *(
            [f"the configuration was edited, and the edit is not used: {workspace.unusable_edit}"]
            if workspace.unusable_edit
            else []
        ),
    )
    earlier = max(deliveries.of_day(plan.day), key=lambda n: (n in published, n), default=None)
    report = Report(
        name=name,
        status="held" if found else "published",
        day=plan.day,
        processing_time=time,
        simulated=simulated,
        finite=not any(day.flaws for day in products),
        hold_reasons=(*(hold.reason for hold in found), *map(str, causes)),
        warnings=told,
        stand_ins=workspace.instrument.keydata.stand_ins,
        days=tuple(day.entry for day in products),
        check=check,
        provenance=provenance,
        changes=changes(deliveries.report(earlier), by_day, provenance, processor, profile) if earlier else None,
        uncertainty=tuple(uncertainty_rows([v for v in outlook.days if v.day in (plan.day, days[-1].day)], profile)),
        correction_check=moves,
        new_basis=basis,
        causes=causes,
        standing=tuple(hold.standing for hold in lasting if hold.standing),
    )
    files = {day.entry.path(version): data for day in products for version, data in day.files.items()}
    return Draft(report, files, ratio, days)


def _noise(support: SupportingDays) -> dict[PathName, Floats]:
    """What noise alone may do to each pixel of a path."""
    profile = support.model.instrument.profile
    series = {
        path: [seen for day in support.screened.days if (seen := day.observation(profile.residual_path(path)))]
        for path in profile.delivered
    }
    return {
        path: NOISE_SIGMAS * np.median([noise_of(seen, profile) for seen in found[-5:]], axis=0)
        for path, found in series.items()
    }


def _provenance(workspace: Workspace, plan: Plan, outlook: Outlook) -> Provenance:
    def by_surface(values: tuple[float, ...]) -> dict[str, float]:
        return dict(zip(workspace.profile.surfaces, values, strict=True))

    support, inputs = plan.support, {name for job in plan.support.all_jobs for name in job.inputs}
    fits = ((day.day, fit) for day in support.screened.days if (fit := day.good_fit))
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
        key_data=workspace.instrument.keydata.origins,
        settings=workspace.method_settings(),
        pmd_normalisation_day=outlook.pmd_normalisation_day,
        configuration=workspace.in_force.digest if workspace.in_force else None,
    )
