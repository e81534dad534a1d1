"""A day's correction as CF NetCDF, for any instrument: a table for xarray, and the whole model behind it."""

import json
from dataclasses import dataclass
from datetime import datetime
from io import BytesIO
from typing import Any

import numpy as np

from mfactor import __version__
from mfactor.arrays import Floats, Integers, Mask
from mfactor.conversion import converter, to_json
from mfactor.formats.foreign import HDF5_MAGIC
from mfactor.formats.source import Source
from mfactor.optics.materials import Materials
from mfactor.science.instrument.geometry import LightPath

FORMAT = 1
_MATERIALS = ("contaminant", "oxide", "aluminium")


@dataclass(frozen=True)
class Geometry:
    """The delivered paths. `table_path` is that of the table, and `table_angle` the angle that its incidence is."""

    angles: tuple[str, ...]
    paths: dict[str, LightPath]
    table_path: str
    table_angle: str | None


@dataclass(frozen=True, eq=False)
class CorrectionFile:
    """`correction` and its `uncertainty` are by incidence and pixel. `polarisation` has mu2, mu3 and mu4."""

    instrument: str
    processing_time: datetime
    validity_start: datetime
    validity_stop: datetime
    simulated: bool
    geometry: Geometry
    channel: Integers
    blind: Mask
    incidence_deg: Floats
    correction: Floats
    uncertainty: Floats
    materials: Materials
    polarisation: Floats
    surfaces: tuple[str, ...]
    thickness_nm: Floats
    reference_nm: Floats
    residuals: dict[str, Floats]
    mfactors: dict[str, Floats]

    @property
    def wavelength_nm(self) -> Floats:
        return self.materials.wavelength_nm

    def arrays(self) -> dict[str, Floats]:
        """Those that must be finite. The note's method states no uncertainty."""
        return {
            name: values for name, (_, values, _, _) in self._variables().items() if name != "correction_uncertainty"
        }

    def to_bytes(self) -> bytes:
        import h5netcdf

        buffer = BytesIO()
        with h5netcdf.File(buffer, "w") as file:
            file.attrs.update(self._attributes())
            labels = {"surface": self.surfaces, "path": tuple(self.residuals)}
            file.dimensions = {"incidence": self.incidence_deg.size, "pixel": self.blind.size, "stokes": 3}
            file.dimensions.update({name: len(names) for name, names in labels.items()})
            for name, names in labels.items():
                file.create_variable(name, (name,), data=np.array(names, dtype=_text_type()))
            for name, (dimensions, values, unit, text) in self._variables().items():
                variable = file.create_variable(name, tuple(dimensions.split()), data=values)
                variable.attrs.update({"long_name": text, "units": unit})
                if dimensions.endswith("pixel") and name not in ("pixel", "wavelength", "channel"):
                    variable.attrs["coordinates"] = "wavelength channel"
            file["wavelength"].attrs["standard_name"] = "radiation_wavelength"
            file["correction"].attrs["ancillary_variables"] = "correction_uncertainty"
        return buffer.getvalue()

    def _attributes(self) -> dict[str, object]:
        return {
            "Conventions": "CF-1.10",
            "title": f"Degradation correction of {self.instrument}",
            "instrument": self.instrument,
            "source": f"mfactor {__version__}" + ", from simulated data" * self.simulated,
            "history": f"{_stamp(self.processing_time)} mfactor",
            "date_created": _stamp(self.processing_time),
            "time_coverage_start": _stamp(self.validity_start),
            "time_coverage_end": _stamp(self.validity_stop),
            "comment": "Take the newest file of those that start last at or before the sensing time.",
            "simulated": int(self.simulated),
            "oxide_thickness_nm": self.materials.oxide_nm,
            "geometry": to_json(self.geometry, indent=None).strip(),
            "mfactor_format": FORMAT,
        }

    def _variables(self) -> dict[str, tuple[str, Any, str, str]]:
        path = self.geometry.table_path
        variables: dict[str, tuple[str, Any, str, str]] = {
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
                "detector pixel, each channel in rising wavelength",
            ),
            "wavelength": ("pixel", self.wavelength_nm, "nm", "wavelength"),
            "channel": ("pixel", self.channel.astype("i2"), "1", "channel"),
            "blind": ("pixel", self.blind.astype("i1"), "1", "1 where no light falls, and the correction is 1"),
            "correction": (
                "incidence pixel",
                self.correction.astype("f4"),
                "1",
                "multiplies the signal of unpolarised Earth light; interpolate linearly",
            ),
            "correction_uncertainty": (
                "incidence pixel",
                self.uncertainty.astype("f4"),
                "1",
                "1 sigma of the correction",
            ),
            "polarisation_sensitivity": ("stokes pixel", self.polarisation, "1", "mu2, mu3 and mu4 of the bench"),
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
        for material in _MATERIALS:
            index = getattr(self.materials, material)
            variables[f"{material}_n"] = "pixel", index.real, "1", f"n of the {material}'s index n - ik"
            variables[f"{material}_k"] = "pixel", -index.imag, "1", f"k of the {material}'s index n - ik"
        return variables


def is_correction_file(source: Source) -> bool:
    return source.data.startswith(HDF5_MAGIC) and b"mfactor_format" in source.data


def read_correction_file(source: Source) -> CorrectionFile:
    import h5netcdf

    try:
        with h5netcdf.File(BytesIO(source.data), "r", decode_vlen_strings=True) as file:
            attributes, values = dict(file.attrs), {name: variable[...] for name, variable in file.variables.items()}
        if (found := int(attributes["mfactor_format"])) > FORMAT:
            raise ValueError(f"it has format {found}, which is newer than this mfactor")
        n, k = (np.array([values[f"{material}_{part}"] for material in _MATERIALS]) for part in "nk")
        contaminant, oxide, aluminium = n - 1j * k
        times = [
            datetime.fromisoformat(attributes[key])
            for key in ("date_created", "time_coverage_start", "time_coverage_end")
        ]
        by_path = [
            dict(zip(values["path"].tolist(), values[name].astype(float), strict=True))
            for name in ("residual", "mfactor")
        ]
        return CorrectionFile(
            str(attributes["instrument"]), times[0], times[1], times[2], bool(attributes["simulated"]),
            converter.structure(json.loads(attributes["geometry"]), Geometry), values["channel"], values["blind"] > 0,
            values["incidence"], values["correction"].astype(float), values["correction_uncertainty"].astype(float),
            Materials(values["wavelength"], contaminant, oxide, aluminium, float(attributes["oxide_thickness_nm"])),
            values["polarisation_sensitivity"], tuple(values["surface"].tolist()), values["thickness"],
            values["reference_thickness"], by_path[0], by_path[1],
        )  # fmt: skip
    except (OSError, KeyError, ValueError, RuntimeError, ExceptionGroup) as error:
        raise source.error(f"is no intact correction file of mfactor ({error})") from error


def _stamp(time: datetime) -> str:
    return f"{time:%Y-%m-%dT%H:%M:%SZ}"


def _text_type() -> Any:
    import h5py

    return h5py.string_dtype()
