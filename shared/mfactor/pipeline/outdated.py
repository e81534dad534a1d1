"""Which published deliveries would come out otherwise today, and by how much."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from mfactor.archive.deliveries import day_of
from mfactor.archive.measurements import Entry
from mfactor.archive.report import Provenance, read_report
from mfactor.conversion import converter, to_json
from mfactor.errors import MfactorError
from mfactor.pipeline.gate.changes import changed_names
from mfactor.pipeline.gate.processor import Processor
from mfactor.pipeline.monitors.base import digest_of
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.correction_check import Move, largest_moves

# A late measurement may change a delivery from so many days away, even on a day that had none.
REACH_DAYS = 28


@dataclass(frozen=True)
class Affected:
    """`largest` is how far its correction is off. It is None until that is computed, or if `problem` prevents it."""

    delivery: str
    day: date
    causes: tuple[str, ...]
    key: str
    largest: Move | None = None
    problem: str | None = None
    format: int = 1

    @property
    def is_computed(self) -> bool:
        return bool(self.largest or self.problem)

    @property
    def amount(self) -> str:
        return f"off by up to {self.largest}" if self.largest else self.problem or "by how much is not computed yet"


def affected_deliveries(workspace: Workspace, compute: int = 0) -> list[Affected]:
    """Each day's newest published delivery whose inputs have changed, newest first.

    The amounts are stored once computed. Up to `compute` missing ones are computed now.
    """
    found = []
    for affected in _changed(workspace):
        path = workspace.home.results / "affected" / f"{affected.delivery}_{affected.key}.json"
        with suppress(FileNotFoundError, ValueError, ExceptionGroup):
            affected = converter.structure(json.loads(path.read_bytes()), Affected)
        if not affected.is_computed and compute > 0:
            affected, compute = _with_amount(workspace, affected), compute - 1
            with suppress(OSError):
                workspace.home.write(path, to_json(affected).encode(), power_cut="anything")
        found.append(affected)
    return found


def stale_inputs(workspace: Workspace, provenance: Provenance) -> list[str]:
    """The measurements that it used and that are no longer in force, each with what has become of it."""
    entries = (
        Entry(workspace.scanner.instrument, name) for name in sorted({*provenance.measurements, *provenance.references})
    )
    return [f"{entry.id} {why}" for entry in entries if (why := workspace.archive.why_not_in_force(entry))]


def changed_basis(workspace: Workspace, provenance: Provenance) -> tuple[str, ...]:
    """Without the solar index, which grows every day."""
    now = replace(provenance, key_data=workspace.instrument.keydata.origins, settings=workspace.method_settings())
    tables, settings = changed_names(provenance, now)
    was_used = any(o.name == "solar_activity" and not o.origin.startswith("none") for o in provenance.key_data)
    has_grown = was_used and workspace.instrument.keydata.solar_activity
    return tuple(name for name in (*tables, *settings) if not (name == "solar_activity" and has_grown))


def _changed(workspace: Workspace) -> Iterator[Affected]:
    instrument, archive = workspace.scanner.instrument, workspace.archive
    in_force = cache(lambda day: [entry.id for entry in archive.entries(instrument, day)])
    newest = {day_of(name): name for name in workspace.deliveries.published()}
    for day, name in sorted(newest.items(), reverse=True):
        provenance, used, days = _inputs(workspace.home.deliveries / name)
        near = {
            when for n in range(-REACH_DAYS, REACH_DAYS) if (when := day + timedelta(days=n)) <= provenance.data_until
        }
        now = {found for when in days | near for found in in_force(when)}
        gone, slots = sorted(used - now), {found.rpartition("_")[0] for found in used}
        causes = (
            *(f"{found} {archive.why_not_in_force(Entry(instrument, found))}" for found in gone),
            *(f"{found} has come since" for found in sorted(now - used) if found.rpartition("_")[0] not in slots),
            *(f"{found} has changed" for found in changed_basis(workspace, provenance)),
        )
        if causes:
            tables = [
                origin.sha256 for origin in workspace.instrument.keydata.origins if origin.name != "solar_activity"
            ]
            yield Affected(
                name, day, causes, digest_of((sorted(now), causes, tables, workspace.method_settings()))[:16]
            )


@lru_cache(maxsize=1024)
def _inputs(folder: Path) -> tuple[Provenance, frozenset[str], frozenset[date]]:
    provenance = read_report(folder).provenance
    used = frozenset((*provenance.measurements, *provenance.references))
    days = frozenset(date.fromisoformat(name.split("_")[1][:8]) for name in used)
    return replace(provenance, measurements=(), fits=()), used, days


def _with_amount(workspace: Workspace, affected: Affected) -> Affected:
    report, profile = workspace.deliveries.report(affected.delivery), workspace.profile
    try:
        plan = workspace.history(compute=True).plan(report.day, report.provenance.data_until)
        processor = Processor(plan.support.model, workspace.deliveries, workspace.configurations)
        pairs = {
            values.day: (processor.of_values(values).corrections, processor.of_delivery(report, entry).corrections)
            for values, entry in zip(plan.compute().days, report.days, strict=False)
        }
    except MfactorError as error:
        return replace(affected, problem=f"by how much cannot be computed: {error}")
    moves = largest_moves(pairs, processor.lit, dict.fromkeys(profile.delivered, np.ones(profile.pixels)), profile)
    return replace(affected, largest=max(moves, key=lambda move: move.share_of_limit))
