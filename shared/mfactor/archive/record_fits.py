"""The fits of the whole record, each in a folder of `keydata/fits/`, and the last attempt at one."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date, datetime

from mfactor.archive.audit import AuditLog, Operator
from mfactor.archive.files import make_directory, names_in, read_json, sync
from mfactor.archive.home import Home
from mfactor.config.loading import STORED_TABLES, stored_name
from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.conversion import converter, to_json
from mfactor.errors import NotFoundError
from mfactor.formats.model_file import read_fit_report, read_model, report_bytes
from mfactor.formats.source import quoted, read_source
from mfactor.science.record.report import RecordFit

_SUMMARY, _REPORT, _ACCEPTED, _REVERTED = "fit.json", "report.npz", "accepted", "reverted"


@dataclass(frozen=True)
class FitSummary:
    """`sha256` is that of its model's file, and `compared_with` that of a rival model, as mfactor 1.2 had one.

    `gain` is the log of how many times more probable the `left_out_days` are under the new model.
    """

    name: str
    time: datetime
    sha256: str
    first_day: date
    last_day: date
    days: int
    measurements: int
    reduced_chi_square: float
    compared_with: str | None
    left_out_days: int
    gain: float
    is_better: bool
    ambiguity: str | None
    unexplained: str | None
    simulated: bool
    fitted_with: dict[str, str]
    format: int = 1


@dataclass(frozen=True)
class Attempt:
    """`days` has a digest of each day's measurements, and `inputs` those of all else that the fit is given.

    It is saved before the work, so that a fit which kills its worker is not tried for ever.
    """

    time: datetime
    days: dict[date, str]
    inputs: dict[str, str]
    tries: int = 1
    ended: bool = False
    problem: str | None = None
    format: int = 1


class RecordFits:
    """A fit's folder appears whole. That of a fit which predicted worse has its report and no model."""

    def __init__(self, home: Home) -> None:
        self._home, self._root = home, home.root / STORED_TABLES / "fits"
        self._attempt = self._root / "last_attempt.json"

    def add(self, summary: FitSummary, fit: RecordFit, model: bytes) -> None:
        files = {_SUMMARY: to_json(summary).encode(), _REPORT: report_bytes(fit)}
        files |= {stored_name(INSTRUMENT_MODEL): model} if summary.is_better else {}
        make_directory(self._root)
        with self._home.staged(files) as staging:
            self._home.discard(self._root / summary.name)
            staging.rename(self._root / summary.name)
        sync(self._root)

    def summaries(self) -> list[FitSummary]:
        """Newest first. One that is damaged is left out."""
        stored = (read_json(self._root / name / _SUMMARY, FitSummary) for name in names_in(self._root))
        return sorted(filter(None, stored), key=lambda summary: summary.time, reverse=True)

    def summary(self, name: str) -> FitSummary:
        known = {summary.name: summary for summary in self.summaries()}
        if name not in known:
            raise NotFoundError(
                f"there is no record fit {quoted(name)}; `mfactor keydata models` lists them", code="no_record_fit"
            )
        return known[name]

    def report(self, summary: FitSummary) -> RecordFit:
        return read_fit_report(read_source(self._root / summary.name / _REPORT))

    def model(self, summary: FitSummary) -> bytes:
        source = read_source(self._root / summary.name / stored_name(INSTRUMENT_MODEL))
        read_model(source)
        if source.sha256 != summary.sha256:
            raise source.error("is not the model that this fit gave")
        return source.data

    def mark_accepted(self, summary: FitSummary) -> None:
        self._home.write(self._root / summary.name / _ACCEPTED, b"")
        (self._root / summary.name / _REVERTED).unlink(missing_ok=True)

    def was_accepted(self, summary: FitSummary) -> bool:
        return (self._root / summary.name / _ACCEPTED).exists()

    def mark_reverted(self, sha256: str) -> None:
        for summary in (summary for summary in self.summaries() if summary.sha256 == sha256):
            self._home.write(self._root / summary.name / _REVERTED, b"")

    def was_reverted(self, summary: FitSummary) -> bool:
        """Whether a person has taken back this model, or one fitted to the same days with the same tables."""
        return any(
            (other.last_day, other.measurements, other.fitted_with)
            == (summary.last_day, summary.measurements, summary.fitted_with)
            for other in self.summaries()
            if (self._root / other.name / _REVERTED).exists()
        )

    def last_attempt(self) -> Attempt | None:
        return read_json(self._attempt, Attempt)

    def save_attempt(self, attempt: Attempt) -> None:
        plain = converter.unstructure(attempt) | {"days": {str(day): mark for day, mark in attempt.days.items()}}
        self._home.write(self._attempt, to_json(plain, indent=None).encode())

    def running(self) -> AbstractContextManager[None]:
        """Held while a service or `run` fits the record."""
        return self._home.lock("record_fit")

    def is_running(self) -> bool:
        try:
            with self._home.lock("record_fit", wait=False, shared=True):
                return False
        except OSError as error:  # One who may only read the data directory cannot tell.
            return isinstance(error, BlockingIOError)


# Who puts a model in force at a cut of the calendar.
AUTOMATIC = Operator("mfactor", "record_fit.derive_missing")


def is_renewal(audit: AuditLog) -> bool:
    """Whether the last change of the stored tables was such a one, and no person's."""
    changes = [action for action in audit.actions() if action.action in ("accept", "fit", "import", "revert")]
    return bool(changes) and (changes[-1].who, changes[-1].reason) == (AUTOMATIC.who, AUTOMATIC.reason)
