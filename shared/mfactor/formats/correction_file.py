"""A day's correction as CF NetCDF, for any instrument: a table for xarray, and the whole model behind it."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mfactor import __version__
from mfactor.arrays import Complexes, Floats, Integers, Mask
from mfactor.conversion import converter, to_json
from mfactor.errors import InputError
from mfactor.formats.foreign import HDF5_MAGIC
from mfactor.formats.hdf5 import Attributes, Values, Variable, netcdf_bytes
from mfactor.formats.netcdf import ENCODING, as_characters, labels_of
from mfactor.formats.source import Source
from mfactor.optics.fresnel import Layer
from mfactor.optics.materials import Materials
from mfactor.science.instrument.geometry import LightPath
from mfactor.science.instrument.optics import FOOTPRINT_CENTRE_DEG, SCAN_SPAN_DEG, Optics

FORMAT = 3
_LAYERS = ("contaminant", "oxide", "aluminium")
_LABELS = {"epoch": ("reference", "day"), "layer": ("contaminant", "overcoat", "metal")}
_CORRECTION, _UNCERTAINTY = "correction", "correction_absolute_uncertainty"
# Its name in the files of mfactor 1.1.
_FIRST_UNCERTAINTY = "correction_uncertainty"
_RANDOM, _SYSTEMATIC = "random_relative_uncertainty", "systematic_relative_uncertainty"
# By name: the dimensions, the values, their unit and a description.
_Variables = dict[str, tuple[str, Any, str, str]]
_SOURCES = {"meas.": "measured", "interp.": "interpolated", "pred.": "predicted"}


@dataclass(frozen=True)
class Geometry:
    """The delivered paths. `table_path` is that of the table, and `table_angle` the angle that its incidence is."""

    angles: tuple[str, ...]
    paths: dict[str, LightPath]
    table_path: str
    table_angle: str | None


class CorrectionTable(NamedTuple):
    """Both are by incidence and pixel, and in single precision once they were stored."""

    correction: Floats
    uncertainty: Floats


class Scale(NamedTuple):
    """What a correction is relative to. Files that differ in it cannot serve one series."""

    instrument: str
    simulated: bool
    reference_day: date
    scaling_day: date


@dataclass(frozen=True)
class Label:
    """Which day of which delivery or data set a file is. `sources` is by path: meas., interp. or pred."""

    day: date
    delivery: str
    reference_day: date
    scaling_day: date
    sources: dict[str, str]


@dataclass(frozen=True, eq=False)
class PathUncertainties:
    """Relative 1 sigma. `total` and `random` are by path, even steps across its scan, and `wavelength_nm`.

    `systematic` has signed modes as a further axis after the path. Their coefficients are the same in all files of one
    `error_model`, and the random part is correlated over `random_days`. The total is their sum in quadrature.
    `clipping`, by path and pixel, is what the profile's limits take, and adds to it.
    """

    wavelength_nm: Floats
    total: Floats
    random: Floats
    systematic: Floats
    clipping: Floats
    random_days: float
    error_model: str


@dataclass(frozen=True, eq=False)
class CorrectionFile:
    """`tables` has the table's path, and all others with its scan. Optics and thicknesses follow `surfaces`.

    Files from before mfactor 2.0 have no `label` and no `uncertainties`.
    """

    instrument: str
    processing_time: datetime
    validity_start: datetime
    validity_stop: datetime
    simulated: bool
    geometry: Geometry
    channel: Integers
    blind: Mask
    incidence_deg: Floats
    tables: dict[str, CorrectionTable]
    optics: Optics
    reference_optics: Optics
    surfaces: tuple[str, ...]
    thickness_nm: Floats
    reference_nm: Floats
    residuals: dict[str, Floats]
    mfactors: dict[str, Floats]
    label: Label | None = None
    uncertainties: PathUncertainties | None = None

    @property
    def wavelength_nm(self) -> Floats:
        return self.optics.wavelength_nm

    @property
    def correction(self) -> Floats:
        return self.tables[self.geometry.table_path].correction

    @property
    def uncertainty(self) -> Floats:
        return self.tables[self.geometry.table_path].uncertainty

    def arrays(self) -> dict[str, Floats]:
        """Those that must be finite. The note's method states no uncertainty."""
        return {
            name: values for name, (_, values, _, _) in self._variables.items() if not name.endswith("_uncertainty")
        }

    def to_bytes(self) -> bytes:
        labels = {"surface": self.surfaces, "path": tuple(self.residuals), **_LABELS}
        variables = {
            name: Variable([name, f"{name}_strlen"], as_characters(names), {"long_name": name, **ENCODING})
            for name, names in labels.items()
        }
        for name, (dimensions, values, unit, text) in self._variables.items():
            variables[name] = Variable(dimensions.split(), values, attributes := {"long_name": text, "units": unit})
            if dimensions.endswith("pixel") and name not in ("pixel", "wavelength", "channel"):
                attributes["coordinates"] = "wavelength channel"
            if name.endswith(_CORRECTION):
                attributes["ancillary_variables"] = name.removesuffix(_CORRECTION) + _UNCERTAINTY
        for name, correlation in _correlations(self.uncertainties).items() if self.uncertainties else ():
            variables[name].attributes.update(correlation)
        variables["wavelength"].attributes["standard_name"] = "radiation_wavelength"
        return netcdf_bytes(self._attributes(), variables)

    def _attributes(self) -> dict[str, object]:
        known = self.uncertainties
        return {
            "Conventions": "CF-1.10",
            "title": f"Degradation correction of {self.instrument}",
            "instrument": self.instrument,
            "source": f"mfactor {__version__}" + ", from simulated data" * self.simulated,
            "history": f"{_stamp(self.processing_time)} mfactor",
            "date_created": _stamp(self.processing_time),
            "time_coverage_start": _stamp(self.validity_start),
            "time_coverage_end": _stamp(self.validity_stop),
            "validity": f"{_stamp(self.validity_start)}/{_stamp(self.validity_stop)}",
            "comment": "Of the files that are valid at the sensing time, take the newest of those that start last.",
            **(_label_attributes(self.label) if self.label else {}),
            **({"error_model": known.error_model, "random_days": known.random_days} if known else {}),
            "simulated": int(self.simulated),
            "geometry": to_json(self.geometry, indent=None).strip(),
            "mfactor_format": FORMAT,
        }

    @cached_property
    def _variables(self) -> _Variables:
        path = self.geometry.table_path
        variables: _Variables = {
            "incidence": (
                "incidence",
                self.incidence_deg,
                "degree",
                f"{self.geometry.table_angle or 'fixed angle'} of the {path} path",
            ),
            "pixel": (
                "pixel",
                np.arange(self.blind.size, dtype="i4"),
                "1",
                "detector pixel or band, in the order of the profile",
            ),
            "wavelength": ("pixel", self.wavelength_nm, "nm", "wavelength"),
            "channel": ("pixel", self.channel.astype("i2"), "1", "channel"),
            "blind": ("pixel", self.blind.astype("i1"), "1", "1 where no light falls, and the correction is 1"),
            **_table_variables("", self.tables[path]),
            "polarisation_sensitivity": (
                "stokes pixel",
                self.optics.polarisation,
                "1",
                "mu2, mu3 and mu4 of the bench",
            ),
            "thickness": ("surface", self.thickness_nm, "nm", "contaminant"),
            "reference_thickness": ("surface", self.reference_nm, "nm", "contaminant on the reference day"),
            "residual": ("path pixel", np.array(list(self.residuals.values()), "f4"), "1", "multiplies the response"),
            "mfactor": (
                "path pixel",
                np.array(list(self.mfactors.values()), "f4"),
                "1",
                "end-to-end m-factor, at measured or nominal angles",
            ),
        }
        for name, table in self.tables.items() if len(self.tables) > 1 else ():
            variables |= _table_variables(f"{name}_", table)
        variables |= _uncertainty_variables(self.uncertainties) if self.uncertainties else {}
        return variables | _optics_variables(self.reference_optics, self.optics)


def _label_attributes(label: Label) -> dict[str, str]:
    return {
        "day": label.day.isoformat(),
        "delivery": label.delivery,
        "reference_day": label.reference_day.isoformat(),
        "scaling_day": label.scaling_day.isoformat(),
        **{f"source_{path}": _SOURCES[source] for path, source in label.sources.items()},
    }


def _read_label(attributes: dict[str, Any], geometry: Geometry) -> Label | None:
    if not (scale := _scale(attributes)):
        return None
    short = {word: source for source, word in _SOURCES.items()}
    sources = {path: short[attributes[f"source_{path}"]] for path in geometry.paths}
    day = date.fromisoformat(attributes["day"])
    return Label(day, attributes["delivery"], scale.reference_day, scale.scaling_day, sources)


def _scale(attributes: dict[str, Any]) -> Scale | None:
    if "reference_day" not in attributes:
        return None
    days = (date.fromisoformat(attributes[key]) for key in ("reference_day", "scaling_day"))
    return Scale(attributes["instrument"], bool(attributes["simulated"]), *days)


def _uncertainty_variables(known: PathUncertainties) -> _Variables:
    grid = "scan_position coarse_wavelength"
    return {
        "coarse_wavelength": ("coarse_wavelength", known.wavelength_nm, "nm", "wavelength of the uncertainties"),
        "scan_position": (
            "scan_position",
            np.linspace(0, 1, known.total.shape[1]),
            "1",
            "from the lowest angle of each path's scan to the highest",
        ),
        "total_relative_uncertainty": (f"path {grid}", known.total.astype("f4"), "1", "1 sigma over the correction"),
        _RANDOM: (f"path {grid}", known.random.astype("f4"), "1", "the part that changes from day to day"),
        _SYSTEMATIC: (
            f"path mode {grid}",
            known.systematic.astype("f4"),
            "1",
            "signed modes; each is multiplied by one standard normal number for all days of this error_model",
        ),
        "clipping_relative_uncertainty": (
            "path pixel",
            known.clipping.astype("f4"),
            "1",
            "what the limits of the m-factor may take; adds to the total in quadrature",
        ),
    }


def _correlations(known: PathUncertainties) -> dict[str, dict[str, Any]]:
    """By variable: its errors' correlation in time, in FIDUCEO's terms and under obsarray's names."""
    in_time = {"pdf_shape": "gaussian", "err_corr_1_dim": "time"}
    decay = {"err_corr_1_form": "exponential_decay", "err_corr_1_params": known.random_days, "err_corr_1_units": "days"}
    return {_RANDOM: in_time | decay, _SYSTEMATIC: in_time | {"err_corr_1_form": "systematic"}}


def _read_uncertainties(values: dict[str, Any], attributes: dict[str, Any]) -> PathUncertainties | None:
    if _SYSTEMATIC not in values:
        return None
    total, random, systematic, clipping = (
        values[f"{part}_relative_uncertainty"].astype(float) for part in ("total", "random", "systematic", "clipping")
    )
    days, model = float(attributes["random_days"]), attributes["error_model"]
    return PathUncertainties(values["coarse_wavelength"], total, random, systematic, clipping, days, model)


def _table_variables(prefix: str, table: CorrectionTable) -> _Variables:
    text = "multiplies the signal of unpolarised Earth light; interpolate linearly"
    return {
        prefix + _CORRECTION: ("incidence pixel", table.correction.astype("f4", copy=False), "1", text),
        prefix + _UNCERTAINTY: (
            "incidence pixel",
            table.uncertainty.astype("f4", copy=False),
            "1",
            "1 sigma of the correction itself, not divided by it",
        ),
    }


def _read_tables(values: dict[str, Any], geometry: Geometry) -> dict[str, CorrectionTable]:
    prefixes = {path: f"{path}_" for path in geometry.paths if f"{path}_{_CORRECTION}" in values}
    if _UNCERTAINTY not in values:
        values[_UNCERTAINTY] = values[_FIRST_UNCERTAINTY]
    return {
        path: CorrectionTable(values[prefix + _CORRECTION], values[prefix + _UNCERTAINTY])
        for path, prefix in (prefixes | {geometry.table_path: ""}).items()
    }


def _optics_variables(then: Optics, now: Optics) -> _Variables:
    """Most layers are of the same material as others, so each index is stored once."""
    epochs = then, now
    distinct, across = list[Complexes](), _Variables()

    def number_of(index: Complexes) -> int:
        for number, other in enumerate(distinct):
            if other is index or (other[0] == index[0] and np.array_equal(other, index)):
                return number
        distinct.append(index)
        return len(distinct) - 1

    def by_surface(value: Callable[[Materials], Any], kind: str) -> Any:
        return np.array([[value(materials) for materials in optics.materials] for optics in epochs], kind)

    numbers = by_surface(lambda stack: [number_of(getattr(stack, layer)) for layer in _LAYERS], "i2")
    if any(materials.base for optics in epochs for materials in optics.materials):
        bases = by_surface(
            lambda stack: number_of(np.asarray(stack.base.index) if stack.base else stack.contaminant), "i2"
        )
        across["base_material"] = "epoch surface", bases, "1", "the same row for the contaminant's base"
        depths = by_surface(lambda stack: stack.base.thickness_nm if stack.base else 0.0, "f8")
        across["base_thickness"] = "epoch surface", depths, "nm", "so much of the contaminant, from below, is its base"
    indices = np.array(distinct)
    x = f"x = (incidence - {FOOTPRINT_CENTRE_DEG:g} degrees) / {SCAN_SPAN_DEG:g} degrees"
    if now.bend is not None:
        text = f"times x and x squared, adds to footprint; {x}"
        across["footprint_bend"] = "surface bend_power", now.bend, "degree-1", text
    if now.empirical is not None:
        text = f"times x, x squared and x cubed, adds to ln(reflectance) on the file's day; {x}"
        across["empirical_term"] = "surface empirical_power pixel", now.empirical, "1", text
    return across | {
        "layer_material": ("epoch surface layer", numbers, "1", "the row of material_n and material_k, from 0"),
        "material_n": ("material pixel", indices.real, "1", "n of the index n - ik"),
        "material_k": ("material pixel", -indices.imag, "1", "k of the index n - ik"),
        "overcoat_thickness": (
            "epoch surface",
            by_surface(lambda stack: stack.oxide_nm, "f8"),
            "nm",
            "oxide or other coat between the contaminant and the metal",
        ),
        "footprint": (
            "epoch surface",
            np.array([optics.footprint_per_deg for optics in epochs]),
            "degree-1",
            f"a reflection sees thickness * (1 + footprint * (incidence - {FOOTPRINT_CENTRE_DEG:g} degrees))",
        ),
        "linearity": (
            "epoch",
            np.array([optics.linearity for optics in epochs], float),
            "1",
            "the signal is the throughput to this power",
        ),
        "reference_polarisation_sensitivity": (
            "stokes pixel",
            then.polarisation,
            "1",
            "mu2, mu3 and mu4 of the bench on the reference day",
        ),
    }


def _read_optics(values: dict[str, Any]) -> tuple[Optics, Optics]:
    """Of the reference day, and of the file's."""
    indices = [n - 1j * k for n, k in zip(values["material_n"], values["material_k"], strict=True)]
    if any(values[name].min() < 0 for name in ("layer_material", "base_material") if name in values):
        raise ValueError("the row of a material is negative")

    def of_epoch(epoch: int, polarisation: Floats) -> Optics:
        stacks = zip(values["layer_material"][epoch], values["overcoat_thickness"][epoch].tolist(), strict=True)
        materials = tuple(
            Materials(values["wavelength"], indices[film], indices[overcoat], indices[metal], overcoat_nm)
            for (film, overcoat, metal), overcoat_nm in stacks
        )
        if "base_material" in values:
            bases = zip(
                materials, values["base_material"][epoch], values["base_thickness"][epoch].tolist(), strict=True
            )
            materials = tuple(replace(stack, base=Layer(indices[row], nm)) for stack, row, nm in bases)
        bend = values["footprint_bend"] if "footprint_bend" in values else None  # noqa: SIM401
        empirical = values["empirical_term"] if epoch and "empirical_term" in values else None
        linearity = float(values["linearity"][epoch])
        return Optics(materials, polarisation, values["footprint"][epoch], linearity, bend, empirical)

    return of_epoch(0, values["reference_polarisation_sensitivity"]), of_epoch(1, values["polarisation_sensitivity"])


def _read_first_optics(values: dict[str, Any], oxide_nm: float) -> tuple[Optics, Optics]:
    """In format 1, all surfaces and both days are alike."""
    contaminant, oxide, aluminium = (values[f"{layer}_n"] - 1j * values[f"{layer}_k"] for layer in _LAYERS)
    materials = Materials(values["wavelength"], contaminant, oxide, aluminium, oxide_nm)
    optics = Optics.uniform(materials, values["polarisation_sensitivity"], len(values["surface"]))
    return optics, optics


def is_correction_file(source: Source) -> bool:
    return source.data.startswith(HDF5_MAGIC) and b"mfactor_format" in source.data


@contextmanager
def _opened(name: str, file: Path | BytesIO) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The HDF5 file and its attributes. Unlike netCDF4, h5py is safe among threads."""
    import h5py

    try:
        with h5py.File(file, "r") as root:
            attributes = Attributes(root.attrs)
            if (version := int(attributes["mfactor_format"])) > FORMAT:
                raise ValueError(f"it has format {version}, which is newer than this mfactor")
            yield root, attributes
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, ExceptionGroup) as error:
        raise InputError(f"{name}: is no intact correction file of mfactor ({error})") from error


def read_scale(path: Path) -> Scale | None:
    """Without reading the rest. None for a file from before mfactor 2.0."""
    with _opened(str(path), path) as (_, attributes):
        return _scale(attributes)


def read_correction_file(source: Source) -> CorrectionFile:
    with _opened(source.name, BytesIO(source.data)) as (file, attributes):
        values = Values(file)
        version = int(attributes["mfactor_format"])
        then, now = (
            _read_optics(values) if version > 1 else _read_first_optics(values, float(attributes["oxide_thickness_nm"]))
        )
        times = [
            datetime.fromisoformat(attributes[key])
            for key in ("date_created", "time_coverage_start", "time_coverage_end")
        ]
        by_path = [
            dict(zip(labels_of(values["path"]), values[name].astype(float), strict=True))
            for name in ("residual", "mfactor")
        ]
        geometry = converter.structure(json.loads(attributes["geometry"]), Geometry)
        return CorrectionFile(
            str(attributes["instrument"]), times[0], times[1], times[2], bool(attributes["simulated"]), geometry,
            values["channel"], values["blind"] > 0, values["incidence"], _read_tables(values, geometry), now, then,
            tuple(labels_of(values["surface"])), values["thickness"], values["reference_thickness"],
            by_path[0], by_path[1], _read_label(attributes, geometry), _read_uncertainties(values, attributes),
        )  # fmt: skip


def _stamp(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%SZ}"
