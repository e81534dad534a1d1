"""Find the previous delivery day, with which the gate compares."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from mfactor.archive.deliveries import Deliveries, day_of
from mfactor.archive.report import Baseline
from mfactor.config.keydata.stand_ins import is_supplied
from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.errors import InputError
from mfactor.formats.correction_file import CorrectionFile
from mfactor.formats.products import ProductFile, read_finite_product
from mfactor.formats.source import read_source
from mfactor.pipeline.gate.end_to_end import end_to_end
from mfactor.pipeline.gate.processor import Applied, Processor
from mfactor.science.delivery.correction_check import END_TO_END
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.keydata import Origin
from mfactor.science.instrument.profile import PathName
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.track.values import DayValues


def computed_baseline(week_before: DayValues, processor: Processor) -> tuple[Baseline, Applied]:
    return Baseline(week_before.day, "computed", None), processor.of_values(week_before)


def find_baseline(
    deliveries: Deliveries,
    adopted: Path | None,
    day: date,
    week_before: DayValues,
    model: ScannerModel,
    processor: Processor,
) -> tuple[Baseline, Applied]:
    """The newer of our last published delivery and an adopted file; without either, the computed values."""
    last = max((name for name in deliveries.published() if day_of(name) < day), default=None)
    # Once we have published, the adopted file has done its job and may be removed.
    if adopted and (not last or adopted.exists()):
        file = read_adopted(adopted)
        adopted_day = (file if isinstance(file, CorrectionFile) else file.name).validity_start.date()
        if adopted_day >= day and not last:
            raise InputError(
                f"{adopted}: is valid from {adopted_day}, so it cannot precede the delivery of {day}",
                code="not_earlier",
            )
        if adopted_day < day and (not last or adopted_day > day_of(last)):
            mfactors = end_to_end(file, model.instrument, measured_angles(week_before, model))
            corrections = {**processor.of_files({"adopted": file}), **{(p, END_TO_END): v for p, v in mfactors.items()}}
            name = adopted.name if isinstance(file, CorrectionFile) else str(file.name)
            return Baseline(adopted_day, "adopted", name), Applied(adopted_day, corrections)
    if last:
        # A redelivery of the week before it may have taken the place of its own file.
        report, standing = deliveries.report(last), deliveries.standing()
        later = [name for name in standing.named("published") if day_of(name) >= day]
        taken = standing.selection(report.day, report.day, without=later).get(report.day)
        report, entry = (taken.report, taken.file) if taken else (report, report.own_day)
        delivered = _completed(processor.of_delivery(report, entry), processor.of_values(week_before))
        if _model_of(report.provenance.key_data) != _model_of(model.instrument.keydata.origins):
            # Thickness trades against the film's index, which each model has anew.
            delivered = replace(delivered, thickness_nm=None)
        return Baseline(entry.date, "published", entry.file), delivered
    return computed_baseline(week_before, processor)


def _model_of(origins: Iterable[Origin]) -> list[str]:
    return [origin.sha256 for origin in origins if origin.name == INSTRUMENT_MODEL and is_supplied(origin)]


def _completed(delivered: Applied, computed: Applied) -> Applied:
    """A band or a path that the profile has gained is checked as in a first delivery. Published values are finite."""
    corrections = {
        key: np.where(np.isnan(values), computed.corrections.get(key, values), values)
        for key, values in delivered.corrections.items()
    }
    return replace(delivered, corrections={**computed.corrections, **corrections})


def read_adopted(path: Path) -> ProductFile:
    return read_finite_product(read_source(path))


def measured_angles(like: DayValues, model: ScannerModel) -> dict[PathName, tuple[Angles, Angles]]:
    """The angles of our own measurements, on the reference day and on this one."""
    instrument = model.instrument
    references = {instrument.profile.state(s).path: instrument.angles(m) for s, m in model.references.items()}
    return {path: (references.get(path, values.angles), values.angles) for path, values in like.paths.items()}
