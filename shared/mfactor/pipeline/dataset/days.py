"""Make, check and write some months of a data set. Each process of the command does such parts."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from mfactor.archive.report import Baseline
from mfactor.archive.results import Job
from mfactor.archive.standing import Selected
from mfactor.config.settings import Settings
from mfactor.errors import MfactorError, MissingInputError
from mfactor.formats.auxiliary import AuxiliaryName
from mfactor.pipeline.dataset.checks import Accepted, day_verdict, findings_of_inputs
from mfactor.pipeline.dataset.contents import DatasetDay, Difference, Order, Remark
from mfactor.pipeline.dataset.staging import Staging
from mfactor.pipeline.gate.draft import MOVE_CHECKS
from mfactor.pipeline.gate.evidence import Evidence, used_observations
from mfactor.pipeline.gate.limits import Limits
from mfactor.pipeline.gate.processor import Applied, Processor
from mfactor.pipeline.gate.products import DayProducts, products_of
from mfactor.pipeline.monitors.history import OUTLOOK, Outlook, Plan
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.calendar import WEEK, validity
from mfactor.science.delivery.correction_check import REPORTED_DIGITS, log_changes
from mfactor.science.delivery.verdict import Finding, Verdict
from mfactor.science.track.values import DayValues

# The days that are kept for comparison: those of two weeks, and today.
KEPT_DAYS = 2 * WEEK.days + 1


def write_part(settings: Settings, order: Order, accepted: Accepted, staging: Staging, days: Sequence[date]) -> None:
    """Those days that the staging folder does not have yet."""
    done = {day: staged for day in days if (staged := staging.day(day))}
    if len(done) == len(days):
        return
    try:
        part, why_not = _Part(Workspace(settings), order, accepted, days[0], days[-1]), ""
    except MissingInputError as error:
        part, why_not = None, str(error)
    for day in (day for day in days if day not in done):
        if part:
            done[day], files = part.make(day, day - WEEK in done and not done[day - WEEK].md5)
        else:
            done[day], files = DatasetDay(day, {}, {}, {}, (Remark("gap", "hold", why_not, None),), None), {}
        staging.add_day(done[day], files)


class _Part:
    def __init__(self, workspace: Workspace, order: Order, accepted: Accepted, first: date, last: date) -> None:
        self._settings, self._order, self._accepted = workspace.settings, order, accepted
        self._support = workspace.history(compute=True).support(first - WEEK, last, order.data_until)
        self._values, self._model = lru_cache(KEPT_DAYS)(self._support.timeline().at), self._support.model
        self._processor = Processor(self._model, workspace.deliveries, workspace.configurations)
        self._delivered = workspace.deliveries.standing().selection(first, last)
        self._simulated = any(day.simulated for day in self._support.days)
        self._applied: dict[date, Applied] = {}
        self._archive = workspace.archive
        self._anomalies, self._doubt = tuple(self._support.anomalies), self._support.doubt
        self._observations = used_observations(self._support, self._anomalies)
        factor = self._settings.delivery.correction_limit_factor
        self._limits = Limits(self._observations.values(), workspace.profile, factor)
        self._of_inputs: list[Finding] | None = None

    def make(self, day: date, has_failed_week_before: bool) -> tuple[DatasetDay, dict[str, bytes]]:
        values, profile = self._values(day), self._model.instrument.profile
        products, thickness = self._products(values), values.thickness
        corrections = self._processor.of_files(products.written)
        applied = self._applied[day] = Applied(day, corrections, thickness.thickness_nm, thickness.uncertainty_nm)
        verdict = self._verdict(values, products, day - WEEK)
        # A bad day must not take the day a week later with it.
        if has_failed_week_before and MOVE_CHECKS & {finding.check for finding in verdict.graded("hold")}:
            verdict = self._verdict(values, products, day - 2 * WEEK)
        self._applied.pop(day - 2 * WEEK, None)
        serious = verdict.graded("hold") + verdict.graded("warning")
        files = {} if verdict.outcome == "hold" else products.files
        entry = DatasetDay(
            day,
            {products.entry.path(version): products.entry.md5[version] for version in files},
            products.entry.sources,
            {product: values.paths[path].nearest_days for path, product in profile.delivered.items()},
            tuple(Remark(f.check, f.grade, str(f), f.harm.error) for f in serious),
            self._difference(applied, self._delivered[day]) if files and day in self._delivered else None,
        )
        return entry, {products.entry.path(version): data for version, data in files.items()}

    def _products(self, values: DayValues) -> DayProducts:
        """A file ends where the next day's starts, so that none serves a day that is left out."""
        order, settings, profile = self._order, self._settings, self._model.instrument.profile
        start, stop = (validity(values.day + timedelta(days=ahead), False, profile)[0] for ahead in (0, 1))
        name = AuxiliaryName(settings.delivery.originator, order.processing_time, start, stop)
        versions = ("v7", "v8", "nc") if order.envisat else ("nc",)
        delivery = f"data set {order.version}"
        return products_of(
            values, self._model, name, versions, self._simulated, delivery, settings.timeline.scaling_day
        )

    def _verdict(self, values: DayValues, products: DayProducts, before: date) -> Verdict:
        day, order, earlier = values.day, self._order, self._values(before)
        plan = Plan(day, order.data_until, self._support, Job(OUTLOOK, day, (), {}))
        outlook = Outlook(earlier, (values,), None, self._anomalies, self._doubt)
        evidence = Evidence(
            plan, outlook, self._observations, self._limits, [self._applied[day]], Baseline(before, "computed", None),
            self._applied.get(before) or self._processor.of_values(earlier), self._processor, self._settings.delivery,
        )  # fmt: skip
        if self._of_inputs is None:
            self._of_inputs = findings_of_inputs(evidence, self._archive)
        return day_verdict(evidence, products, self._accepted, self._of_inputs)

    def _difference(self, ours: Applied, delivered: Selected) -> Difference:
        """One version of the delivered file is enough: the fullest."""
        report, entry, profile = delivered.report, delivered.file, self._model.instrument.profile
        version = "nc" if "nc" in entry.sha256 else "v8"
        wanted = {v: sha256 for v, sha256 in entry.sha256.items() if v == version or (v, version) == ("v7", "v8")}
        try:
            theirs = self._processor.of_delivery(report, replace(entry, sha256=wanted))
            by_view = dict(log_changes(ours.corrections, theirs.corrections, self._processor.lit, profile))
        except (MfactorError, ValueError):  # Damaged, or of a profile with other pixels.
            by_view = {}
        changes = np.expm1(np.array([change[profile.checked] for change in by_view.values()]))
        if not np.isfinite(changes).any():
            return Difference(report.name, None, None, None)
        row, pixel = np.unravel_index(np.nanargmax(np.abs(changes)), changes.shape)
        rms, largest = np.round([np.sqrt(np.nanmean(changes**2)), changes[row, pixel]], REPORTED_DIGITS).tolist()
        where = f"{', '.join(list(by_view)[row])}, {profile.nominal_wavelength_nm[profile.checked][pixel]:.1f} nm"
        return Difference(report.name, rms, largest, where)
