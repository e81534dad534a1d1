"""The product as the life benchmark drives it: in one process, with no broker. Only this module knows its internals."""

import os
import pickle
import shutil
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any
from unittest.mock import patch

from mfactor import Correction
from mfactor.archive.audit import Operator
from mfactor.archive.measurements import Entry
from mfactor.archive.report import Report
from mfactor.arrays import Floats
from mfactor.config.loading import load_settings
from mfactor.errors import InputError, MfactorError
from mfactor.formats.correction_file import CorrectionFile, read_correction_file
from mfactor.formats.foreign import HDF5_MAGIC
from mfactor.formats.products import read_product_file
from mfactor.formats.source import Source, read_source
from mfactor.formats.spectrum import spectrum_text
from mfactor.pipeline.calibration import renewal
from mfactor.pipeline.calibration.fitting import Fitted, Listing, attempt_at, fit_model
from mfactor.pipeline.monitors.scanner import ScannerMonitor
from mfactor.pipeline.outdated import affected_deliveries
from mfactor.pipeline.schedule import data_until
from mfactor.pipeline.workspace import Workspace
from mfactor.science.delivery.check import content_check, ratios
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile
from mfactor_deliver import actions
from mfactor_deliver.issue import issue

OPERATOR = Operator("benchmark", "whatever is held is released")


@dataclass(frozen=True)
class DayFiles:
    """What a processor reads for one day. The correction is from version 8 if there is one, and else from NetCDF."""

    correction: Correction
    mfactors: Mapping[str, Floats]


class Product:
    """`cpu_s` adds up by step, and `problems` has what the steps refused. The caller clears both.

    Products that share `fits` fit a record with the same inputs only once.
    """

    def __init__(self, home: Path, config: Path | None = None, fits: dict[str, Fitted] | None = None) -> None:
        self.home, self.workspace = home, Workspace(load_settings(home, config))
        self.workspace.prepare()
        self.workspace.home.mark_replay()
        self.cpu_s, self.problems, self._fits = Counter[str](), list[str](), {} if fits is None else fits

    def receive(self, measurements: Iterable[Measurement]) -> None:
        for measurement in measurements:
            with self._step("archive"):
                self.workspace.archive.add(measurement, Source(measurement.source, b""))

    def through_a_file(self, measurement: Measurement) -> Sequence[Measurement]:
        """As ingest reads it. Raises InputError if the file is refused."""
        source = Source(f"{measurement.source}.csv", spectrum_text(measurement).encode())
        return self.workspace.read(source).measurements

    def deliver(self, day: date, releasing: bool = True) -> Report | None:
        """The record worker's turn, then the deliver service's, then the operator's. None if there is no delivery."""
        workspace, report = self.workspace, None
        with self._step("record"), patch.object(renewal, "fit_model", self._fit_model):
            renewal.renew(workspace, lambda done: None)
        with self._step("estimate"):
            plan = workspace.history(compute=True).plan(day, data_until(workspace, day))
            outlook = plan.compute()
            with self._step("issue"), _shortcuts(day):
                with workspace.deliveries.lock():
                    report = issue(workspace, plan, outlook)
                if releasing and report.status == "held":
                    report = actions.release(workspace, report.name, OPERATOR)
        return report

    def files(self, report: Report, day: date) -> DayFiles:
        folder, entry = self.workspace.deliveries.folder(report.name), next(d for d in report.days if d.date == day)
        if "v8" in report.versions:
            correction = Correction.read(folder / entry.path("v8"), polarisation=self.home / "polarisation.csv")
            return DayFiles(correction, read_product_file(read_source(folder / entry.path("v7"))).mfactors)
        with _shortcuts(report.day):
            path = folder / entry.path("nc")
            return DayFiles(Correction.read(path), read_product_file(read_source(path)).mfactors)

    def command(self, name: str, day: date, measurement: Measurement) -> Report | None:
        """Of an operator: redeliver or withdraw the day, or exclude or include the measurement. It may be refused."""
        workspace = self.workspace
        with suppress(InputError), _shortcuts(day):
            if name == "redeliver":
                return actions.redeliver(workspace, day, OPERATOR)
            if name == "withdraw" and (report := self.published(day)):
                actions.withdraw(workspace, report.name, OPERATOR)
            elif name != "withdraw":
                entries = workspace.archive.find(slot_of(measurement))[-1:]
                actions.set_excluded(workspace, entries, name == "exclude", OPERATOR)
        return None

    def published(self, day: date) -> Report | None:
        reports = map(self.workspace.deliveries.report, reversed(self.workspace.deliveries.of_day(day)))
        return next((report for report in reports if report.status == "published"), None)

    def is_said_to_be_outdated(self, report: Report) -> bool:
        return report.name in [found.delivery for found in affected_deliveries(self.workspace)]

    def model_day(self) -> date | None:
        """The end of the record that the instrument model in force was fitted to."""
        model = self.workspace.instrument.keydata.instrument_model
        return model.last_day if model else None

    def _fit_model(self, listing: Listing, scanner: ScannerMonitor, *more: Any) -> Fitted:
        attempt = attempt_at(listing, scanner, scanner.options)
        key = repr((attempt.days, attempt.inputs, scanner.configured.keydata.digests(["solar_activity"])))
        if key not in self._fits:
            self._fits[key] = fit_model(listing, scanner, *more)
        return self._fits[key]

    @contextmanager
    def _step(self, name: str) -> Iterator[None]:
        """A step within another is not counted twice. A service would log a refusal, and go on."""
        start = time.process_time() - self.cpu_s.total()
        try:
            yield
        except MfactorError as error:
            self.problems.append(f"{name}: {error}")
        self.cpu_s[name] += time.process_time() - self.cpu_s.total() - start


@contextmanager
def _shortcuts(day: date) -> Iterator[None]:
    """No plot is drawn, and only the files that are measured are encoded as NetCDF. That saves 3 s a week."""
    to_bytes, mark = CorrectionFile.to_bytes, HDF5_MAGIC + b"pickled"

    def write(file: CorrectionFile) -> bytes:
        return to_bytes(file) if file.validity_start.weekday() == day.weekday() else mark + pickle.dumps(file)

    def read(source: Source) -> CorrectionFile:
        return pickle.loads(source.data[len(mark) :]) if source.data.startswith(mark) else read_correction_file(source)

    with (
        patch("mfactor_deliver.issue.ratio_plot", lambda *_: b""),
        patch.object(CorrectionFile, "to_bytes", write),
        patch("mfactor.formats.products.read_correction_file", read),
    ):
        yield


def graded(report: Report, grade: str) -> list[dict[str, Any]]:
    """The findings of this grade, "hold" or "warning". `declare` has the events that their remedies would declare."""
    rows = []
    for finding in report.graded(grade):
        row = {"check": str(finding.check), "text": str(finding), "cause_kind": "unknown", "cause": "", "declare": []}
        if cause := finding.cause:
            events = (remedy.event for remedy in cause.remedies if remedy.event)
            row["declare"] = [{"kind": event.kind, "day": event.first_day, "state": event.state} for event in events]
            row |= {"cause_kind": cause.kind, "cause": f"{cause.subject}: {cause.explanation}"}
            row |= {"code": cause.code, "since": cause.since}
        rows.append(row)
    return rows


def slot_of(measurement: Measurement) -> str:
    """What findings call it."""
    return Entry.of(measurement).slot


def copy_home(old: Path, new: Path) -> Path:
    """What never changes is linked."""

    def copy(source: str, target: str) -> None:
        is_fixed = Path(source).relative_to(old).parts[0] in ("archive", "results", "deliveries", "published")
        (os.link if is_fixed else shutil.copy2)(source, target)

    shutil.rmtree(new, ignore_errors=True)
    return shutil.copytree(old, new, copy_function=copy)


def failed_channels(days: Sequence[Mapping[str, Floats]], before: Mapping[str, Floats], profile: Profile) -> list[int]:
    """Those in which these m-factors fail the delivery document's content check."""
    return [check.channel for check in content_check(ratios(days, before), profile) if not check.passed]
