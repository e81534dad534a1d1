"""What a redelivery changes."""

from collections.abc import Sequence

import numpy as np

from mfactor.archive.report import Changes, DayChange, DeliveredDay, Provenance
from mfactor.errors import MfactorError
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.check import Mfactors, content_check, ratios
from mfactor.science.instrument.profile import DELIVERED_PATHS
from mfactor_deliver.baseline import delivered_mfactors
from mfactor_deliver.products import DayProducts


def changes(workspace: Workspace, earlier: str, products: Sequence[DayProducts], new: Provenance) -> Changes:
    report = workspace.deliveries.report(earlier)
    old, entries = report.provenance, {entry.date: entry for entry in report.days}
    old_inputs, new_inputs = ({*p.measurements, *p.references} for p in (old, new))
    old_tables = {origin.name: origin.sha256 for origin in old.key_data}
    return Changes(
        against=earlier,
        added_measurements=tuple(sorted(new_inputs - old_inputs)),
        removed_measurements=tuple(sorted(old_inputs - new_inputs)),
        changed_key_data=tuple(origin.name for origin in new.key_data if old_tables.get(origin.name) != origin.sha256),
        changed_settings=tuple(name for name, value in new.settings.items() if old.settings.get(name) != value),
        days=tuple(
            _day_change(workspace, earlier, entries[d.entry.date], d) for d in products if d.entry.date in entries
        ),
    )


def _day_change(workspace: Workspace, earlier: str, old: DeliveredDay, new: DayProducts) -> DayChange:
    try:
        before: Mfactors = delivered_mfactors(workspace, earlier, old)
    except MfactorError:
        # A damaged delivery is a good reason for a redelivery, and must not prevent it.
        before = dict.fromkeys(DELIVERED_PATHS, np.full(workspace.profile.pixels, np.nan))
    channels = content_check(ratios([new.end_to_end.mfactors], before), workspace.profile)
    largest = {name: _largest([c.max_ratio[name] for c in channels], minus=1.0) for name in DELIVERED_PATHS.values()}
    then, now = (np.array(list(entry.thickness_nm.values()), dtype=float) for entry in (old, new.entry))
    return DayChange(old.date, old.sources, largest, _largest(np.abs(now - then).tolist()))


def _largest(values: Sequence[float | None], minus: float = 0.0) -> float | None:
    largest = float(np.max(np.array(values, dtype=float)))
    return largest - minus if np.isfinite(largest) else None
