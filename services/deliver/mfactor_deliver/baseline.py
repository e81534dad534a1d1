"""Find the m-factors of the previous delivery day, with which the content check compares."""

from datetime import date
from pathlib import Path

from mfactor.archive.deliveries import day_of, intact_bytes
from mfactor.archive.report import Baseline, DeliveredDay
from mfactor.errors import InputError
from mfactor.formats.auxiliary import AuxiliaryFile, EndToEndFile, read_auxiliary, read_finite_auxiliary
from mfactor.formats.source import Source, read_source
from mfactor.pipeline.gate.end_to_end import end_to_end
from mfactor.pipeline.workspace import Workspace
from mfactor.science.degradation.model import ScannerModel
from mfactor.science.degradation.timeline import DayValues
from mfactor.science.delivery.check import Mfactors
from mfactor.science.instrument.profile import Angles, PathName


def find_baseline(
    workspace: Workspace, day: date, week_before: DayValues, model: ScannerModel
) -> tuple[Baseline, Mfactors]:
    """The newer of our last published delivery and an adopted file; without either, the computed values."""
    own = max((name for name in workspace.deliveries.published() if day_of(name) < day), default=None)
    # Once we have published, the adopted file has done its job and may be removed.
    if (path := workspace.settings.previous) and (not own or path.exists()):
        file = read_adopted(path)
        adopted_day = file.name.validity_start.date()
        if adopted_day >= day and not own:
            raise InputError(f"{path}: is valid from {adopted_day}, so it cannot precede the delivery of {day}")
        if adopted_day < day and (not own or adopted_day > day_of(own)):
            mfactors = end_to_end(file, model.instrument, _angles(week_before, model))
            return Baseline(adopted_day, "adopted", str(file.name)), mfactors
    if own:
        entry = workspace.deliveries.report(own).own_day
        return Baseline(entry.date, "published", entry.file), delivered_mfactors(workspace, own, entry)
    return Baseline(week_before.day, "computed", None), {p: v.end_to_end for p, v in week_before.paths.items()}


def read_adopted(path: Path) -> AuxiliaryFile:
    return read_finite_auxiliary(read_source(path))


def delivered_mfactors(workspace: Workspace, name: str, entry: DeliveredDay) -> Mfactors:
    path = workspace.deliveries.folder(name) / "v7" / entry.file
    file = read_auxiliary(Source(str(path), intact_bytes(path, entry.sha256["v7"])))
    assert isinstance(file, EndToEndFile)
    return file.mfactors


def _angles(like: DayValues, model: ScannerModel) -> dict[PathName, tuple[Angles, Angles]]:
    """The angles of our own measurements, on the reference day and a week ago."""
    instrument = model.instrument
    references = {instrument.profile.state(s).path: instrument.angles(m) for s, m in model.references.items()}
    return {path: (references[path], values.angles) for path, values in like.paths.items()}
