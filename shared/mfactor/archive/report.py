"""The content of delivery.json. A later format adds fields that have defaults, or a step in `report_formats.py`."""

import json
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import Literal

from mfactor.archive.audit import Action
from mfactor.archive.report_formats import upgraded
from mfactor.conversion import converter
from mfactor.errors import MfactorError
from mfactor.science.delivery.causes import Cause, Topic
from mfactor.science.delivery.check import ChannelCheck
from mfactor.science.delivery.correction_check import Move
from mfactor.science.delivery.verdict import HARMLESS, UNBOUNDED, CheckRun, Finding, Grade, Outcome
from mfactor.science.instrument.keydata import Origin

REPORT, DOCUMENT = "delivery.json", "delivery.html"


@dataclass(frozen=True)
class DeliveredDay:
    """`sources` and `gap_days` are by the paths' product names, and the digests by version: v7, v8 or nc."""

    date: date
    validity: str
    validity_stop: datetime
    file: str
    sources: dict[str, str]
    gap_days: dict[str, int]
    thickness_source: str
    thickness_nm: dict[str, float | None]
    uncertainty_nm: dict[str, float | None]
    md5: dict[str, str]
    sha256: dict[str, str]

    def path(self, version: str) -> str:
        """Relative to the delivery's folder."""
        return f"{version}/{self.file}" + ".nc" * (version == "nc" and not self.file.endswith(".nc"))


@dataclass(frozen=True)
class DeliveredTable:
    """A file that all days share. `file` is relative to the delivery's folder."""

    file: str
    md5: str
    sha256: str


@dataclass(frozen=True)
class Baseline:
    """What the content check compared with. `file` is None for computed values."""

    day: date
    kind: Literal["published", "adopted", "computed"]
    file: str | None


@dataclass(frozen=True)
class ContentCheck:
    passed: bool
    baseline: Baseline
    channels: tuple[ChannelCheck, ...]


@dataclass(frozen=True)
class UsedFit:
    date: date
    thickness_nm: dict[str, float]
    uncertainty_nm: dict[str, float]
    reduced_chi_square: float
    rms: float
    doubt: str | None = None


@dataclass(frozen=True)
class CorrectionUncertainty:
    """1 sigma in per cent at each of `wavelength_nm`. `scan_percent` is the part that the scan angle adds."""

    date: date
    path: str
    angles: str
    wavelength_nm: tuple[float, ...]
    total_percent: tuple[float, ...]
    scan_percent: tuple[float, ...]


@dataclass(frozen=True)
class Scale:
    """The days on which the correction and the m-factors are 1. No processor may get files that differ in them."""

    reference_day: date
    scaling_day: date

    def __str__(self) -> str:
        scaling = f" and the scaling day {self.scaling_day}" * (self.scaling_day != self.reference_day)
        return f"the reference day {self.reference_day}{scaling}"


@dataclass(frozen=True)
class Provenance:
    """`key` is a digest of all the rest: deliveries with the same key have the same numbers.

    `solar_index` is a digest of the index on the days of the measurements.
    """

    software: str
    key: str
    data_until: date
    references: tuple[str, ...]
    measurements: tuple[str, ...]
    fits: tuple[UsedFit, ...]
    key_data: tuple[Origin, ...]
    settings: dict[str, str]
    pmd_normalisation_day: date | None
    configuration: str | None = None
    solar_index: str | None = None
    reference_day: date | None = None

    @property
    def scale(self) -> Scale:
        """Before format 4 no reference day is stated, and all references are of that day."""
        day = self.reference_day or date.fromisoformat(self.references[0].split("_")[1][:8])
        scaling_day = self.settings.get("timeline.scaling_day", "None")
        return Scale(day, day if scaling_day == "None" else date.fromisoformat(scaling_day))

    @property
    def days(self) -> frozenset[date]:
        """The days of its measurements."""
        return frozenset(date.fromisoformat(name.split("_")[1][:8]) for name in self.measurements)


@dataclass(frozen=True)
class DayChange:
    """`largest_change` is the largest relative change of the m-factors within the check ranges.

    `largest_correction_change` is that of either version, across the scan and in all lit pixels.
    """

    date: date
    sources_before: dict[str, str]
    largest_change: dict[str, float | None]
    largest_thickness_change_nm: float | None
    largest_correction_change: float | None = None


@dataclass(frozen=True)
class Changes:
    """Against the earlier delivery of the same day."""

    against: str
    added_measurements: tuple[str, ...]
    removed_measurements: tuple[str, ...]
    changed_key_data: tuple[str, ...]
    changed_settings: tuple[str, ...]
    days: tuple[DayChange, ...]


@dataclass(frozen=True)
class NewBasis:
    """The key data, settings and references that differ from the last delivery's, and what that moves."""

    against: str
    names: tuple[str, ...]
    largest: Move | None


@dataclass(frozen=True)
class Report:
    """`verdict` and `findings` are the gate's, and stay as they are when an operator changes `status`.

    `hold_reasons`, `warnings`, `causes` and `standing` repeat them, as earlier formats have these keys.
    Formats before 5 do not list their `checks`.
    """

    name: str
    status: Literal["published", "held", "withdrawn"]
    day: date
    processing_time: datetime
    simulated: bool
    finite: bool
    hold_reasons: tuple[str, ...]
    warnings: tuple[str, ...]
    stand_ins: tuple[str, ...]
    days: tuple[DeliveredDay, ...]
    check: ContentCheck
    provenance: Provenance
    changes: Changes | None = None
    actions: tuple[Action, ...] = ()
    uncertainty: tuple[CorrectionUncertainty, ...] = ()
    correction_check: tuple[Move, ...] = ()
    new_basis: NewBasis | None = None
    causes: tuple[Cause, ...] = ()
    standing: tuple[Topic, ...] = ()
    verdict: Outcome = "publish"
    findings: tuple[Finding, ...] = ()
    tables: tuple[DeliveredTable, ...] = ()
    checks: tuple[CheckRun, ...] = ()
    format: int = 5

    def graded(self, *grades: Grade) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.grade in grades)

    @property
    def error(self) -> float:
        """The largest error that a warning states, or a hold that nobody has released."""
        findings = self.graded("hold", "warning") if self.status == "held" else self.graded("warning")
        return max((finding.harm.error or 0.0 for finding in findings), default=0.0)

    @property
    def released(self) -> dict[Topic, float]:
        """Once it is published: the error up to which each lasting finding is accepted."""
        if self.format < 3:
            return dict.fromkeys(self.standing, 1.0)
        lasting = (finding for finding in self.findings if finding.harm.is_beyond_limit)
        return {f.lasting: f.released_error or f.harm.error or 1.0 for f in lasting if f.lasting}

    @property
    def own_day(self) -> DeliveredDay:
        return next(delivered for delivered in self.days if delivered.date == self.day)

    @property
    def versions(self) -> tuple[str, ...]:
        return tuple(self.days[0].md5)

    @property
    def product_files(self) -> list[str]:
        """Relative to the delivery's folder."""
        return list(self.md5_by_file)

    @property
    def md5_by_file(self) -> dict[str, str]:
        daily = {day.path(version): day.md5[version] for version in self.versions for day in self.days}
        return daily | {table.file: table.md5 for table in self.tables}

    @property
    def sha256_by_file(self) -> dict[str, str]:
        daily = {day.path(version): day.sha256[version] for version in self.versions for day in self.days}
        return daily | {table.file: table.sha256 for table in self.tables}

    @property
    def unmeasured_days(self) -> int:
        """Calculated days on which no light path was measured."""
        return sum("meas." not in d.sources.values() for d in self.days if d.date <= self.day)


def read_report(folder: Path) -> Report:
    try:
        content = json.loads((folder / REPORT).read_bytes())
        if content["format"] > Report.format:
            raise MfactorError(f"{folder / REPORT} has format {content['format']}, which is newer than this mfactor")
        report = converter.structure(upgraded(content), Report)
    except (FileNotFoundError, ValueError, KeyError, TypeError, ExceptionGroup) as error:
        advice = "restore it from a backup, or withdraw that delivery and redeliver its day"
        raise MfactorError(f"{folder / REPORT} is missing or damaged; {advice}", code="damaged") from error
    return report if "findings" in content else _with_findings(report)


def _with_findings(report: Report) -> Report:
    """Formats 1 and 2 have the words of each finding, and no size."""
    reasons = report.hold_reasons[: len(report.hold_reasons) - len(report.causes)]
    holds = [Finding("earlier", why, UNBOUNDED, next(iter(report.causes), None), grade="hold") for why in reasons]
    warnings = [Finding("earlier", warning, HARMLESS, grade="warning") for warning in report.warnings]
    return replace(report, verdict="hold" if holds else "warn" if warnings else "publish", findings=(*holds, *warnings))
