"""SCI_MF1_AX files: version 7 (end-to-end m-factors, ASCII) and version 8 (scanner model, binary)."""

import re
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np

from mfactor.arrays import Floats, Integers
from mfactor.formats.envisat import DataSet, Product, auxiliary_sph, product_bytes, read_product
from mfactor.formats.source import Source, quoted
from mfactor.optics.materials import Materials
from mfactor.science.instrument.optics import Optics
from mfactor.science.instrument.profile import PathName

PRODUCT_TYPE = "SCI_MF1_AX"
CHANNELS, CHANNEL_PIXELS, PIXELS, PMDS = 8, 1024, 8192, 7
PRODUCTS = {"calibration": "M_CAL", "limb": "M_DL", "nadir": "M_DN"}
SLOTS = ("esm_mirror", "asm_mirror", "esm_diffuser", "asm_diffuser", "extra_mirror", "wls_mirror")
STAMP = "%Y%m%d_%H%M%S"

# The number of values in each data set of version 7, in the file's order.
_V7_SETS = {"CAL": PIXELS, "DL": PIXELS, "PL": 6, "QL": 1, "DN": PIXELS, "PN": 6, "QN": 1}
_V7_SETS |= {"NDF": PIXELS, "DS": PIXELS, "PS": 6, "QS": 1}
_V8_SET = "M_FACTOR_SCANNER_MODEL"
# Of indices, layers, surfaces, retarders, sets of detector and of PMD residuals, and additional parameters.
_V8_COUNTS = (3, 2, 6, 0, 3, 3, 0)
_V8_HEAD_BYTES = 4 * len(_V8_COUNTS)
# The other two are read only where they have a film.
_USUAL_SURFACES = ("esm_mirror", "asm_mirror", "esm_diffuser", "wls_mirror")
# A larger count of retarders or additional parameters is damage.
_MAX_V8_COUNT = 1000
# Table 4.1 of Bramstedt (2014). Other thicknesses of the reference day go into the additional parameters, behind a
# mark.
NOTE_REFERENCE_NM, _REFERENCE_MARK = (0.70, 0.35, 0.35, 0.35), -20030.0


@dataclass(frozen=True)
class AuxiliaryName:
    originator: str
    processing_time: datetime
    validity_start: datetime
    validity_stop: datetime

    @property
    def validity(self) -> str:
        return f"{self.validity_start:{STAMP}}_{self.validity_stop:{STAMP}}"

    def __str__(self) -> str:
        return f"{PRODUCT_TYPE}N{self.originator}{self.processing_time:{STAMP}}_{self.validity}"

    @classmethod
    def parse(cls, name: str) -> Self:
        if not (match := re.match(PRODUCT_TYPE + r".(...)" + "_".join([r"(\d{8}_\d{6})"] * 3), name)):
            raise ValueError("it lacks three times")
        return cls(match[1], *(datetime.strptime(text, STAMP).replace(tzinfo=UTC) for text in match.groups()[1:]))


@dataclass(frozen=True, eq=False)
class EndToEndFile:
    version: ClassVar[int] = 7

    name: AuxiliaryName
    wavelength_nm: Floats
    mfactors: dict[PathName, Floats]
    simulated: bool = False

    def arrays(self) -> dict[str, Floats]:
        return {"wavelength": self.wavelength_nm} | {PRODUCTS[p]: v for p, v in self.mfactors.items()}

    def to_bytes(self) -> bytes:
        values = {PRODUCTS[path].removeprefix("M_"): mfactor for path, mfactor in self.mfactors.items()}
        grid, data_sets = _grid_text(self.wavelength_nm.tobytes()), []
        for key, count in _V7_SETS.items():
            text = f"_M_FACTOR_{key}_DIM_1_LIST={grid}\n" if count == PIXELS else ""
            listed = _listed(values[key], "%.7f") if key in values else ",".join(["1.0"] * count)
            data_sets.append(DataSet(f"M_FACTOR_{key}", f"{text}_M_FACTOR_{key}={listed}\n".encode()))
        return _wrap(self.name, data_sets, self.simulated)


@dataclass(frozen=True, eq=False)
class ScannerModelFile:
    """The thicknesses follow `surfaces`. `materials.oxide_nm` is the ESM mirror's."""

    version: ClassVar[int] = 8

    name: AuxiliaryName
    materials: Materials
    oxide_nm: Floats
    thickness_nm: Floats
    residuals: dict[PathName, Floats]
    pmd_residuals: dict[PathName, Floats]
    simulated: bool = False
    reference_nm: Floats = field(default_factory=lambda: np.array(NOTE_REFERENCE_NM))
    surfaces: tuple[str, ...] = _USUAL_SURFACES

    @property
    def wavelength_nm(self) -> Floats:
        return self.materials.wavelength_nm

    def optics(self, polarisation: Floats) -> Optics:
        """Of both days, by `surfaces`. The file lacks the bench's polarisation sensitivity."""
        materials = tuple(replace(self.materials, oxide_nm=nm) for nm in self.oxide_nm.tolist())
        return Optics(materials, polarisation, np.zeros(len(materials)))

    def arrays(self) -> dict[str, Floats]:
        arrays = {"wavelength": self.wavelength_nm}
        for material in ("contaminant", "oxide", "aluminium"):
            index = getattr(self.materials, material)
            arrays |= {f"{material} n": index.real, f"{material} k": -index.imag}
        arrays |= {"oxide thickness": self.oxide_nm, "contaminant thickness": self.thickness_nm}
        arrays |= {f"{path} residual": values for path, values in self.residuals.items()}
        return arrays | {f"{path} PMD residual": values for path, values in self.pmd_residuals.items()}

    def to_bytes(self) -> bytes:
        layers = np.zeros((2, 6))
        layers[0] = self.materials.oxide_nm
        slots, reference = [SLOTS.index(surface) for surface in self.surfaces], np.zeros(len(SLOTS))
        layers[:, slots], reference[slots] = (self.oxide_nm, self.thickness_nm), self.reference_nm
        indices = (self.materials.contaminant, self.materials.oxide, self.materials.aluminium)
        is_usual = (self.surfaces, tuple(self.reference_nm)) == (_USUAL_SURFACES, NOTE_REFERENCE_NM)
        extras = np.zeros(0) if is_usual else np.r_[_REFERENCE_MARK, reference]
        counts, parts = (*_V8_COUNTS[:-1], extras.size), [(index.real, index.imag) for index in indices]
        detector, pmd = ([by_path[path] for path in PRODUCTS] for by_path in (self.residuals, self.pmd_residuals))
        row = np.array((counts, self.wavelength_nm, parts, layers, [], detector, pmd, extras), _v8_type(*counts[3:]))
        return _wrap(self.name, [DataSet(_V8_SET, row.tobytes())], self.simulated)


AuxiliaryFile = EndToEndFile | ScannerModelFile


def read_auxiliary(source: Source) -> AuxiliaryFile:
    """Values come as they are; `not_finite` tells whether they can be used."""
    product = read_product(source, PRODUCT_TYPE)
    with source.naming(f"the product name {quoted(product.name)} cannot be read: "):
        name = AuxiliaryName.parse(product.name)
    file = _read_v8(source, product, name) if _V8_SET in product.data_sets else _read_v7(source, name)
    return replace(file, simulated=product.simulated)


def _wrap(name: AuxiliaryName, data_sets: list[DataSet], simulated: bool) -> bytes:
    times = name.processing_time, name.validity_start, name.validity_stop
    return product_bytes(str(name), times, auxiliary_sph("M_FACTOR_FILE"), data_sets, simulated=simulated)


def _listed(values: Floats, pattern: str) -> str:
    return ",".join([pattern] * values.size) % tuple(values.tolist())


@lru_cache(maxsize=1)
def _grid_text(wavelength_nm: bytes) -> str:
    return _listed(np.frombuffer(wavelength_nm), "%.4f")


def rising_order(wavelength_nm: Floats) -> Integers:
    """A level 1c product, or another system's file, holds channel 2 in detector order."""
    pixels = np.arange(PIXELS).reshape(CHANNELS, -1)
    falling = (wavelength_nm[pixels[:, 1:]] < wavelength_nm[pixels[:, :-1]]).mean(axis=1) > 0.5
    return np.where(falling[:, None], pixels[:, ::-1], pixels).ravel()


def _read_v7(source: Source, name: AuxiliaryName) -> EndToEndFile:
    def values(key: str) -> Floats:
        _, marker, rest = source.data.partition(b"\n_M_FACTOR_%s=" % key.encode())
        listed, ended, _ = rest.partition(b"\n")
        if not (marker and ended):
            raise source.error(f"has neither the data set {_V8_SET} nor a list _M_FACTOR_{key}")
        if (count := listed.count(b",") + 1) != PIXELS:
            raise source.error(f"_M_FACTOR_{key} has {count:,} values, expected {PIXELS:,}")
        with source.naming(f"_M_FACTOR_{key} holds something that is not a number: "):
            return np.loadtxt([listed.decode("ascii")], delimiter=",", comments=None)

    order = rising_order(wavelength := values("CAL_DIM_1_LIST"))
    mfactors = {path: values(key.removeprefix("M_"))[order] for path, key in PRODUCTS.items()}
    return EndToEndFile(name, wavelength[order], mfactors)


def _v8_type(retarders: int, detector_sets: int, pmd_sets: int, extras: int) -> np.dtype[Any]:
    shapes = (PIXELS,), (3, 2, PIXELS), (2, 6), (retarders,), (detector_sets, PIXELS), (pmd_sets, PMDS), (extras,)
    return np.dtype([("", ">i4", len(_V8_COUNTS)), *(("", ">f4", shape) for shape in shapes)])


def _read_v8(source: Source, product: Product, name: AuxiliaryName) -> ScannerModelFile:
    data = product.data_sets[_V8_SET].data
    counts = np.frombuffer(data[:_V8_HEAD_BYTES], ">i4").tolist() if len(data) >= _V8_HEAD_BYTES else [-1] * 7
    indices, layers, surfaces, retarders, detector_sets, pmd_sets, extras = counts
    if not (
        (indices, layers, surfaces) == _V8_COUNTS[:3]
        and {detector_sets, pmd_sets} <= {1, 3}
        and 0 <= min(retarders, extras) <= max(retarders, extras) <= _MAX_V8_COUNT
    ):
        raise source.error(f"its scanner model has the counts {counts}; expected ones like {list(_V8_COUNTS)}")
    if len(data) != (kind := _v8_type(*counts[3:])).itemsize:
        raise source.error(f"its scanner model has {len(data):,} bytes, but its counts need {kind.itemsize:,}")
    row = np.frombuffer(data, kind)[0]
    with np.errstate(invalid="ignore"):
        _, wavelength, parts, layers_nm, _, detector, pmd, more = (values.astype(float) for values in row)
        order = rising_order(wavelength)
        wavelength, detector = wavelength[order], detector[:, order]
        contaminant, oxide, aluminium = (n - 1j * np.abs(k) for n, k in parts[..., order])
    is_marked = more.size == len(SLOTS) + 1 and more[0] == _REFERENCE_MARK
    reference = dict(
        zip(SLOTS, more[1:], strict=True) if is_marked else zip(_USUAL_SURFACES, NOTE_REFERENCE_NM, strict=True)
    )
    filmed = (s for s, nm in zip(SLOTS, layers_nm[1], strict=True) if is_marked and (nm or reference[s]))
    names = tuple(dict.fromkeys((*_USUAL_SURFACES, *filmed)))
    oxide_nm, thickness_nm = layers_nm[:, [SLOTS.index(surface) for surface in names]]
    by_path = (
        dict(zip(PRODUCTS, np.broadcast_to(values, (3, values.shape[1])), strict=True)) for values in (detector, pmd)
    )
    materials = Materials(wavelength, contaminant, oxide, aluminium, float(oxide_nm[0]))
    file = ScannerModelFile(name, materials, oxide_nm, thickness_nm, next(by_path), next(by_path))
    return replace(file, reference_nm=np.array([reference[surface] for surface in names]), surfaces=names)
