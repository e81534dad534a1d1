"""Read a day's files as a processor does, at the ends and the middle of each scan."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from mfactor.archive.configuration import Configurations
from mfactor.archive.deliveries import Deliveries, intact_bytes
from mfactor.archive.report import DeliveredDay, Report
from mfactor.arrays import Floats, Mask
from mfactor.config.keydata import tables
from mfactor.formats.auxiliary import AuxiliaryFile, EndToEndFile, ScannerModelFile, read_auxiliary
from mfactor.formats.source import Source, read_source
from mfactor.optics.materials import Materials
from mfactor.science.degradation.model import Scanner, ScannerModel
from mfactor.science.degradation.timeline import DayValues
from mfactor.science.delivery.check import Mfactors
from mfactor.science.delivery.correction_check import END_TO_END, Corrections
from mfactor.science.instrument.keydata import Curve
from mfactor.science.instrument.profile import PathName


@dataclass(frozen=True, eq=False)
class Applied:
    """What a processor gets for one day. Another system's file may lack the thicknesses."""

    day: date
    corrections: Corrections
    thickness_nm: Floats | None = None
    uncertainty_nm: Floats | None = None

    @property
    def mfactors(self) -> Mfactors:
        return {path: values for (path, where), values in self.corrections.items() if where == END_TO_END}


class Processor:
    def __init__(self, model: ScannerModel, deliveries: Deliveries, configurations: Configurations) -> None:
        self._model, self._profile = model, model.instrument.profile
        self._deliveries, self._configurations = deliveries, configurations
        self._scanners: dict[tuple[object, ...], tuple[Scanner, dict[tuple[PathName, str], Floats]]] = {}

    @cached_property
    def lit(self) -> dict[PathName, Mask]:
        references, state = self._model.cleaned_references, self._profile.state
        return {
            path: np.all([found.lit for number, found in references.items() if state(number).path == path], axis=0)
            for path in self._profile.delivered
        }

    def of_files(
        self, mfactors: Mfactors, v8: ScannerModelFile | None, polarisation: Curve | None = None
    ) -> Corrections:
        corrections = {(path, END_TO_END): values for path, values in mfactors.items()}
        return corrections | (
            self._across(v8.materials, v8.reference_nm, v8.thickness_nm, v8.residuals, polarisation) if v8 else {}
        )

    def of_values(self, values: DayValues) -> Applied:
        thickness, residuals = values.thickness, {path: found.residual for path, found in values.paths.items()}
        corrections = {(path, END_TO_END): found.end_to_end for path, found in values.paths.items()}
        corrections |= self._across(
            self._model.detector.scanner.materials,
            self._profile.initial_thickness_nm,
            thickness.thickness_nm,
            residuals,
            None,
        )
        return Applied(values.day, corrections, thickness.thickness_nm, thickness.uncertainty_nm)

    def of_delivery(self, report: Report, entry: DeliveredDay) -> Applied:
        """With the polarisation sensitivity that it was made with, where the data directory still has that."""
        v7, v8 = (self._file(report, entry, version) for version in ("v7", "v8"))
        assert isinstance(v7, EndToEndFile) and isinstance(v8, ScannerModelFile)
        origin = next(origin for origin in report.provenance.key_data if origin.name == "polarisation")
        polarisation, copy = None, self._configurations.table(origin.sha256)
        if origin not in self._model.instrument.keydata.origins and (origin.stand_in or copy.is_file()):
            neutral = Curve(np.zeros(1), np.zeros((3, 1)))
            polarisation = neutral if origin.stand_in else tables.polarisation(read_source(copy), self._profile)
        sigma = np.array(list(entry.uncertainty_nm.values()), dtype=float)
        return Applied(entry.date, self.of_files(v7.mfactors, v8, polarisation), v8.thickness_nm, sigma)

    def _file(self, report: Report, entry: DeliveredDay, version: str) -> AuxiliaryFile:
        path = self._deliveries.folder(report.name) / version / entry.file
        return read_auxiliary(Source(str(path), intact_bytes(path, entry.sha256[version])))

    def _across(
        self,
        materials: Materials,
        reference_nm: Floats,
        thickness_nm: Floats,
        residuals: Mfactors,
        polarisation: Curve | None,
    ) -> dict[tuple[PathName, str], Floats]:
        instrument, corrections = self._model.instrument, {}
        sensitivity = (polarisation or instrument.keydata.polarisation).at(materials.wavelength_nm)
        arrays = (materials.contaminant, materials.oxide, materials.aluminium, sensitivity, reference_nm)
        key = (materials.oxide_nm, *(array.tobytes() for array in arrays))
        scanner, then = self._scanners.setdefault(key, (Scanner(instrument, materials, sensitivity), {}))
        with np.errstate(all="ignore"):
            for path, residual in residuals.items():
                for angles in self._profile.scan(path):
                    where, model = (path, str(angles)), scanner.path(path, angles)
                    if where not in then:
                        then[where] = model.throughput(reference_nm)
                    corrections[where] = then[where] / (model.throughput(thickness_nm) * residual)
        return corrections
