"""Which published deliveries would come out otherwise today, and by how much."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache, lru_cache
from pathlib import Path

from mfactor.archive.audit import AuditLog
from mfactor.archive.files import read_json
from mfactor.archive.measurements import Entry
from mfactor.archive.record_fits import is_renewal
from mfactor.archive.report import Provenance, Report, read_report
from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.conversion import to_json
from mfactor.errors import MfactorError
from mfactor.pipeline.gate.changes import as_delivered, changed_names, has_same_index
from mfactor.pipeline.gate.draft import draft
from mfactor.pipeline.gate.processor import Processor
from mfactor.pipeline.monitors.base import digest_of
from mfactor.pipeline.monitors.history import index_digest
from mfactor.pipeline.setup import Setup
from mfactor.pipeline.workspace import Workspace
from mfactor.science import constants as const
from mfactor.science.delivery.correction_check import Move, largest_move

# A late measurement may change a delivery from so many days away, even on a day that had none: as far as trends reach.
REACH_DAYS = 28
# So much of a digest goes into a key: 64 bits, which do not collide by chance.
DIGEST_DIGITS = 16
# More measurements than this are counted, and only the first are named.
MAX_NAMED = 6
# The other settings of a delivery are limits, which change no file.
FILE_SETTINGS = ("delivery.originator", "delivery.netcdf")
# The checks that speak against the inputs, the most telling first.
DOUBTING_CHECKS = ("version", "distance", "angles", "suspect", "change", "reference", "drift", "misfit")


@dataclass(frozen=True)
class Affected:
    """`largest` is how far today's correction is from it. It is None until computed, or if `problem` prevents that.

    `doubt` is what the gate finds against today's inputs, which may then be the wrong ones.
    """

    delivery: str
    day: date
    causes: tuple[str, ...]
    key: str
    largest: Move | None = None
    problem: str | None = None
    doubt: str | None = None
    format: int = 2

    @property
    def is_computed(self) -> bool:
        return bool(self.largest or self.problem)

    @property
    def is_harmless(self) -> bool:
        return self.largest is not None and abs(self.largest.change) < const.WARNING_ERROR

    @property
    def amount(self) -> str:
        if self.largest and self.doubt:
            return f"today's inputs would move it by up to {self.largest}, but are in doubt ({self.doubt})"
        return f"off by up to {self.largest}" if self.largest else self.problem or "by how much is not computed yet"


def affected_deliveries(
    workspace: Workspace, compute: int = 0, since: date = date.min, until: date = date.max
) -> list[Affected]:
    """Each day's newest published delivery whose inputs have changed, newest first.

    The amounts are stored once computed. Up to `compute` missing ones are computed now.
    """
    outdated = []
    for affected in _changed(workspace, since, until):
        path = workspace.home.results / "affected" / f"{affected.delivery}_{affected.key}.json"
        affected = read_json(path, Affected) or affected
        if not affected.is_computed and compute > 0:
            affected, compute = _with_amount(workspace, affected), compute - 1
            with suppress(OSError):
                workspace.home.write(path, to_json(affected).encode(), guarantee="none")
        outdated.append(affected)
    return outdated


def why_not_releasable(setup: Setup, audit: AuditLog, held: Report) -> list[str]:
    """What it was made from and is no longer in force. Later data or software take nothing from its files."""
    provenance, instrument = held.provenance, setup.scanner.instrument
    entries = (Entry(instrument, name) for name in sorted({*provenance.measurements, *provenance.references}))
    gone = [f"{entry.id} {why}" for entry in entries if (why := setup.archive.why_not_in_force(entry))]
    spared = ("method", *["fit.method"] * (held.format == 1))
    names = _changed_basis(setup, audit, provenance, provenance.days, setup.method_settings())
    return [*gone, *(f"{name} has changed" for name in names if name not in spared)]


def _changed_basis(
    setup: Setup, audit: AuditLog, provenance: Provenance, days: frozenset[date], settings: dict[str, str]
) -> list[str]:
    now = replace(provenance, key_data=setup.instrument.keydata.origins, settings=settings)
    names = [name for changed in changed_names(provenance, now) for name in changed]
    has_grown = "solar_activity" in names and has_same_index(provenance, days, setup.instrument)
    # A model that the calendar has renewed knows more, but finds no fault with what went before.
    names = [name for name in names if name != INSTRUMENT_MODEL or not is_renewal(audit)]
    return [
        name
        for name in names
        if not (name == "solar_activity" and has_grown) and (name in FILE_SETTINGS or not name.startswith("delivery."))
    ]


def _changed(workspace: Workspace, since: date, until: date) -> Iterator[Affected]:
    setup = workspace.setup
    instrument, archive, settings = setup.scanner.instrument, setup.archive, setup.method_settings()
    in_force = cache(lambda day: [entry.id for entry in archive.entries(instrument, day)])
    tables = [origin.sha256 for origin in setup.instrument.keydata.origins if origin.name != "solar_activity"]
    newest = {day: name for day, name in workspace.deliveries.standing().current.items() if since <= day <= until}
    for day, name in sorted(newest.items(), reverse=True):
        provenance, used, days = _inputs(workspace.home.deliveries / name)
        near = {
            when for n in range(-REACH_DAYS, REACH_DAYS) if (when := day + timedelta(days=n)) <= provenance.data_until
        }
        now = {name for when in days | near | {setup.profile.reference_day} for name in in_force(when)}
        # A state that has no measurement on the reference day has its reference on another.
        now |= {name for name in provenance.references if name in in_force(Entry(instrument, name).time.date())}
        gone, slots = sorted(used - now), {name.rpartition("_")[0] for name in used}
        come = [name for name in sorted(now - used) if name.rpartition("_")[0] not in slots]
        causes = (
            # The counts come first, as a reader may be shown only the first causes.
            *[f"{len(gone):,} measurements are replaced or gone"] * (len(gone) > MAX_NAMED),
            *[f"{len(come):,} measurements have come"] * (len(come) > MAX_NAMED),
            *(f"{name} {archive.why_not_in_force(Entry(instrument, name))}" for name in gone[:MAX_NAMED]),
            *(f"{name} has come since" for name in come[:MAX_NAMED]),
            *(f"{name} has changed" for name in _changed_basis(setup, workspace.audit, provenance, days, settings)),
        )
        if causes:
            basis = sorted(now), causes, tables, settings, index_digest(setup.instrument, days)
            yield Affected(name, day, causes, digest_of(basis)[:DIGEST_DIGITS])


# Twenty years of weekly deliveries.
@lru_cache(maxsize=1024)
def _inputs(folder: Path) -> tuple[Provenance, frozenset[str], frozenset[date]]:
    provenance = read_report(folder).provenance
    used = frozenset((*provenance.measurements, *provenance.references))
    return replace(provenance, measurements=(), fits=()), used, provenance.days


def _with_amount(workspace: Workspace, affected: Affected) -> Affected:
    report, profile = workspace.deliveries.report(affected.delivery), workspace.profile
    try:
        plan = workspace.history(compute=True).plan(report.day, report.provenance.data_until)
        outlook = plan.compute()
        processor = Processor(plan.support.model, workspace.deliveries, workspace.configurations)
        pairs = {
            values.day: (
                as_delivered(values, plan.support.model, processor, workspace.settings.delivery).corrections,
                processor.of_delivery(report, entry).corrections,
            )
            for values, entry in zip(outlook.days, report.days, strict=False)
        }
        largest = largest_move(pairs, processor.lit, profile)
        today = draft(workspace, plan, outlook).report if abs(largest.change) >= const.WARNING_ERROR else report
    except MfactorError as error:
        return replace(affected, problem=f"by how much cannot be computed: {error}")
    known = {finding.identity for finding in report.graded("hold", "warning")}
    doubts = [f for f in today.graded("hold", "warning") if f.check in DOUBTING_CHECKS and f.identity not in known]
    doubts.sort(key=lambda finding: DOUBTING_CHECKS.index(finding.check))
    return replace(affected, largest=largest, doubt=doubts[0].what if doubts else None)
