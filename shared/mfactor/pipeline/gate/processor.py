"""Read a day's files as a processor does, at the ends and the middle of each scan."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property, lru_cache, partial
from itertools import product

import numpy as np

from mfactor.archive.configuration import Configurations
from mfactor.archive.deliveries import Deliveries, intact_bytes
from mfactor.archive.report import DeliveredDay, Report
from mfactor.arrays import Floats, Mask
from mfactor.caching import cached
from mfactor.config.keydata import tables
from mfactor.formats.auxiliary import EndToEndFile, ScannerModelFile
from mfactor.formats.correction_file import CorrectionFile
from mfactor.formats.products import ProductFile, read_product_file
from mfactor.formats.source import Source, read_source
from mfactor.pipeline.gate.end_to_end import OpticalState, file_states
from mfactor.science.delivery.check import Mfactors
from mfactor.science.delivery.correction_check import END_TO_END, PMD, Corrections
from mfactor.science.instrument.keydata import Curve
from mfactor.science.instrument.optics import Optics
from mfactor.science.instrument.profile import PathName
from mfactor.science.observe.scanner import Scanner, ScannerModel
from mfactor.science.spectra.layout import places_in, rearranged
from mfactor.science.track.values import DayValues

# The ends of a scan and its middle. The correction is smooth in between.
CHECKED_SCAN_ANGLES = 3
# The stand-in: mu2, mu3 and mu4 are 0 at all wavelengths.
_NO_POLARISATION = Curve(np.zeros(1), np.zeros((3, 1)))

_Table = dict[tuple[PathName, str], Floats]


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


def lit_pixels(model: ScannerModel, path: PathName) -> Mask:
    """Those that have an m-factor of their own in every state that serves this path."""
    profile = model.instrument.profile
    states = (state.id for state in profile.states_of(profile.residual_path(path)))
    return np.all([model.cleaned_references[state].lit for state in states if state in model.references], axis=0)


class Processor:
    def __init__(
        self,
        model: ScannerModel,
        deliveries: Deliveries,
        configurations: Configurations,
        scan_angles: int = CHECKED_SCAN_ANGLES,
    ) -> None:
        self._model, self._profile, self._scan_angles = model, model.instrument.profile, scan_angles
        self._deliveries, self._configurations = deliveries, configurations
        # The days of a delivery share their reference, and their optics unless those vary.
        self._scanner = lru_cache(maxsize=4)(partial(Scanner, model.instrument))
        self._throughputs = cached(self._scan_throughputs, 6)

    @cached_property
    def lit(self) -> dict[PathName, Mask]:
        return {path: lit_pixels(self._model, path) for path in self._profile.delivered}

    def of_files(self, files: Mapping[str, ProductFile], polarisation: Curve | None = None) -> Corrections:
        """From every version at hand, in today's paths and pixels. A NetCDF file's table counts beside its model."""
        corrections: _Table = {}
        for file in list(files.values())[::-1]:
            places = places_in(file.wavelength_nm, self._profile)
            table = self._of_file(file, polarisation).items()
            corrections |= {
                key: rearranged(values, places) for key, values in table if key[0] in self._profile.delivered
            }
        return corrections

    def _of_file(self, file: ProductFile, polarisation: Curve | None) -> _Table:
        corrections: _Table = {}
        if isinstance(file, EndToEndFile | CorrectionFile):
            corrections |= {(path, END_TO_END): values for path, values in file.mfactors.items()}
        if isinstance(file, ScannerModelFile | CorrectionFile):
            table = polarisation or self._model.instrument.keydata.polarisation
            corrections |= self._across(*file_states(file, table, self._profile), file.residuals)
        if isinstance(file, ScannerModelFile) and self._profile.delivery.envisat:
            corrections |= self._of_pmds(
                corrections, file.residuals, file.pmd_residuals[self._profile.residual_paths[0]]
            )
        if isinstance(file, CorrectionFile):
            rows = {0, file.incidence_deg.size // 2, file.incidence_deg.size - 1}
            for (path, of_path), row in product(file.tables.items(), rows):
                corrections[path, f"table at {file.incidence_deg[row]:g}°"] = of_path.correction[row]
        return corrections

    def of_values(self, values: DayValues) -> Applied:
        thickness, residuals = values.thickness, {path: of_path.residual for path, of_path in values.paths.items()}
        scanner = self._model.detector.scanner
        then = scanner.optics, tuple(self._profile.reference_nm)
        now = scanner.on(values.day).optics, tuple(thickness.thickness_nm)
        corrections = {(path, END_TO_END): of_path.end_to_end for path, of_path in values.paths.items()}
        corrections |= self._across(then, now, residuals)
        if self._profile.delivery.envisat:
            corrections |= self._of_pmds(corrections, residuals, values.pmd_residual)
        return Applied(values.day, corrections, thickness.thickness_nm, thickness.uncertainty_nm)

    def of_delivery(self, report: Report, entry: DeliveredDay) -> Applied:
        """With the polarisation sensitivity that it was made with, where the data directory still has that.

        A band or a path that the profile has gained since is NaN.
        """
        folder, files = self._deliveries.folder(report.name), {}
        for version, sha256 in entry.sha256.items():
            path = folder / entry.path(version)
            files[version] = read_product_file(Source(str(path), intact_bytes(path, sha256)))
        origin = next(origin for origin in report.provenance.key_data if origin.name == "polarisation")
        polarisation, copy = None, self._configurations.table(origin.sha256)
        if origin not in self._model.instrument.keydata.origins and (origin.stand_in or copy.is_file()):
            polarisation = (
                _NO_POLARISATION if origin.stand_in else tables.polarisation(read_source(copy), self._profile)
            )
        thickness_nm, sigma_nm = (self.ordered(values, np.nan) for values in (entry.thickness_nm, entry.uncertainty_nm))
        lacking = {(path, END_TO_END): np.full(self._profile.pixels, np.nan) for path in self._profile.delivered}
        return Applied(entry.date, {**lacking, **self.of_files(files, polarisation)}, thickness_nm, sigma_nm)

    def ordered(self, by_surface: Mapping[str, float | None], absent: float = 0.0) -> Floats:
        """An earlier profile may have had fewer surfaces."""
        return np.array([by_surface.get(surface, absent) for surface in self._profile.surfaces], dtype=float)

    def _across(self, then: OpticalState, now: OpticalState, residuals: Mfactors) -> _Table:
        """ATBD eq. 26."""
        with np.errstate(all="ignore"):
            before, after = self._throughputs(*then), self._throughputs(*now)
            return {key: before[key] / (after[key] * residuals[key[0]]) for key in before if key[0] in residuals}

    def _of_pmds(self, corrections: Corrections, residuals: Mfactors, pmd_residual: Floats) -> _Table:
        """Each on the path that measures it, in the pixels of its passband, whose limits thus hold for it too."""
        path = self._profile.residual_paths[0]
        of_mirrors = corrections[path, str(self._profile.scan(path, self._scan_angles)[0])] * residuals[path]
        with np.errstate(all="ignore"):
            factors = np.where(self._model.pmd_passbands.T, of_mirrors[self._model.pmd_pixels] / pmd_residual, np.nan)
        return {(path, f"{PMD} {number}"): factor for number, factor in enumerate(factors.T, 1)}

    def _scan_throughputs(self, optics: Optics, thickness_nm: tuple[float, ...]) -> _Table:
        return {
            (path, str(angles)): self._scanner(optics).path(path, angles).throughput(thickness_nm)
            for path in self._profile.delivered
            for angles in self._profile.scan(path, self._scan_angles)
        }
