"""`Corrections.apply`: find what is needed in an xarray dataset, and put the results beside it."""

import operator
from collections.abc import Callable, Hashable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from mfactor import __version__
from mfactor.correction.angles import check_angles
from mfactor.correction.corrections import as_times, check_inputs, result_type
from mfactor.correction.spectra import Array
from mfactor.errors import InputError
from mfactor.formats.columns import holds_wavelengths, nm_per_unit

if TYPE_CHECKING:
    from mfactor.correction.corrections import Corrections

UNCERTAINTY, FILE = "{}_correction_uncertainty", "{}_correction_file"
# The attribute that marks a variable as corrected.
CORRECTED_BY = "degradation_correction"
# These describe the values before the correction, or how they were packed.
_OUTDATED = ("valid_min", "valid_max", "valid_range", "actual_range")
_KEPT_ENCODING = ("zlib", "complevel", "shuffle", "chunksizes", "coordinates")


def corrected_dataset(corrections: "Corrections", dataset: xr.Dataset, path: str, variable: str) -> xr.Dataset:
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"expected an xarray Dataset, and got a {type(dataset).__name__}; see also apply_arrays")
    signal, time = _variable(dataset, variable), _variable(dataset, "time", numeric=False)
    if CORRECTED_BY in signal.attrs:
        raise InputError(f"{variable} is corrected already, by {signal.attrs[CORRECTED_BY]}", code="corrected")
    if packed := sorted({"scale_factor", "add_offset", "_FillValue", "missing_value"} & {*signal.attrs}):
        raise InputError(f"{variable} still has the attribute {packed[0]}; decode it first, as xarray.decode_cf does")
    numbers = xr.Variable(time.dims, corrections.select(as_times(time.values)))
    used = np.unique(numbers.values)
    corrector = corrections.corrector(int(used[0]) if used.size else -1, path)
    angles = {name: _angle(dataset, name) for name in corrector.angle_names}
    spectral = {name: _variable(dataset, name) for name in ("q", "u") if name in dataset.variables}
    spectral |= _wavelength(dataset, signal, corrector.wavelength_nm.size)
    for name, given in ({"time": numbers} | angles | spectral).items():
        if extra := [dim for dim in given.dims if dim not in signal.dims]:
            raise InputError(f"{name} has the dimension {extra[0]}, which {variable} lacks")
    by_spectrum = [numbers, *angles.values()]
    axis = _spectral_axis(dataset, variable, by_spectrum, spectral.get("wavelength"), corrector.wavelength_nm.size)

    # What is in memory is checked now, and what is lazy when it is computed.
    check_inputs(corrector, path, signal.sizes[axis], angles)
    check_angles(path, corrector.light, {name: v.values.ravel() for name, v in angles.items() if v.chunks is None})
    if (known := spectral.get("wavelength")) is not None and known.dims == (axis,) and known.chunks is None:
        corrector.check_wavelengths(known.values)

    dims = (*(dim for dim in signal.dims if dim != axis), axis)
    inputs = [_aligned(given, dims) for given in (_valid(signal), *by_spectrum, *spectral.values())]
    values, sigma = _mapped(partial(_corrected_block, corrections, path, [*angles], [*spectral]), inputs)
    result, scale = dataset.copy(), corrections.scale
    attributes = {name: value for name, value in signal.attrs.items() if name not in _OUTDATED} | {
        CORRECTED_BY: f"mfactor {__version__}, {path} path" + ", from simulated data" * bool(scale and scale.simulated),
        "correction_files": " ".join(corrections.names(used)),
        "ancillary_variables": " ".join(
            [*signal.attrs.get("ancillary_variables", "").split(), UNCERTAINTY.format(variable), FILE.format(variable)]
        ),
        **({"reference_day": scale.reference_day.isoformat()} if scale else {}),
    }
    encoding = {name: signal.encoding[name] for name in _KEPT_ENCODING if name in signal.encoding}
    of_sigma = {"long_name": f"1 sigma that the degradation correction puts into {variable}"}
    of_sigma |= {"units": signal.attrs["units"]} if "units" in signal.attrs else {}
    result[variable] = xr.Variable(dims, values, attributes, encoding).transpose(*signal.dims)
    result[UNCERTAINTY.format(variable)] = xr.Variable(dims, sigma, of_sigma, encoding).transpose(*signal.dims)
    result[FILE.format(variable)] = time.dims, corrections.names(numbers.values), {"long_name": "the file applied"}
    return result


def _valid(signal: xr.Variable) -> xr.Variable:
    """NaN outside the valid range, which xarray leaves to us (CF conventions, sections 2.5.1 and 8.1).

    The range is of the stored values. It says nothing if it is fractional and they are whole, or once a computation
    has dropped the encoding.
    """
    attrs, encoding = signal.attrs, signal.encoding
    low, high = map(np.asarray, attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max"))))
    is_float = np.dtype(encoding.get("dtype")).kind == "f"
    sides = ((low, operator.lt), (high, operator.gt))
    limits = [(limit, is_beyond) for limit, is_beyond in sides if limit.dtype.kind in ("iuf" if is_float else "iu")]
    if "dtype" not in encoding or not limits:
        return signal
    stored = (signal.astype(float) - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1)
    stored = stored if is_float else stored.round()
    for limit, is_beyond in limits:
        whole = f"u{limit.itemsize}" if encoding.get("_Unsigned") == "true" else limit.dtype
        is_kept = ~is_beyond(stored, limit.astype(encoding["dtype"] if is_float else whole))
        signal = signal.where(is_kept)  # type: ignore[no-untyped-call]
    return signal


def _corrected_block(
    corrections: "Corrections", path: str, angles: list[str], spectral: list[str], signal: Array, *others: Array
) -> tuple[Array, Array]:
    """All arrays have the signal's axes, some of length 1: the files' numbers, the angles, and those by pixel."""
    numbers, *by_spectrum = (values[..., 0] for values in others[: 1 + len(angles)])
    by_pixel = dict(zip(spectral, others[1 + len(angles) :], strict=True))
    return corrections.correct(signal, path, numbers, dict(zip(angles, by_spectrum, strict=True)), by_pixel)


def _mapped(block: Callable[..., tuple[Array, Array]], inputs: list[Any]) -> tuple[Any, Any]:
    if all(isinstance(values, np.ndarray) for values in inputs):
        return block(*inputs)
    import dask.array

    # Every block needs whole spectra.
    lazy = [dask.array.asarray(values).rechunk({-1: -1}) for values in inputs]
    axes, kind = tuple(range(lazy[0].ndim)), result_type(lazy[0].dtype)
    metas = [np.empty((0,) * len(axes), dtype) for dtype in (kind, np.dtype(np.float32))]
    both = dask.array.blockwise(block, axes, *(item for values in lazy for item in (values, axes)), meta=metas[0])
    return tuple(both.map_blocks(operator.itemgetter(number), meta=meta) for number, meta in enumerate(metas))


def _aligned(given: xr.Variable, dims: tuple[Hashable, ...]) -> Any:
    transposed = given.transpose(*dims, missing_dims="ignore")
    return transposed.data[tuple(slice(None) if dim in transposed.dims else None for dim in dims)]


def _variable(dataset: xr.Dataset, name: str, numeric: bool = True) -> xr.Variable:
    if name not in dataset.variables:
        raise InputError(
            f"the dataset has no variable {name!r}; it has {', '.join(map(str, dataset.variables))}", code="no_variable"
        )
    if numeric and dataset.variables[name].dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, and holds {dataset.variables[name].dtype}")
    return dataset.variables[name].to_base_variable()


def _angle(dataset: xr.Dataset, name: str) -> xr.Variable:
    angle = _variable(dataset, name)
    if str(angle.attrs.get("units", "")).lower().startswith("rad"):
        raise InputError(f"{name} is in radians, as its attribute 'units' says; give it in degrees", code="radians")
    return angle


def _wavelength(dataset: xr.Dataset, signal: xr.Variable, pixels: int) -> dict[str, xr.Variable]:
    for name, variable in dataset.variables.items():
        is_spectral = pixels in variable.shape and {*variable.dims} <= {*signal.dims}
        if is_spectral and holds_wavelengths(name, variable.attrs.get("standard_name")):
            wavelength, unit_nm = _variable(dataset, str(name)), nm_per_unit(variable.attrs.get("units")) or 1
            return {"wavelength": wavelength if unit_nm == 1 else wavelength * unit_nm}
    return {}


def _spectral_axis(
    dataset: xr.Dataset, variable: str, by_spectrum: list[xr.Variable], wavelength: xr.Variable | None, pixels: int
) -> Hashable:
    """The dimension that neither time nor an angle has: that of the wavelengths, or else of the files' size."""
    sizes = dataset.variables[variable].sizes
    free = [dim for dim in sizes if not any(dim in given.dims for given in by_spectrum)]
    free = [dim for dim in free if wavelength is not None and dim in wavelength.dims] or free
    free = [dim for dim in free if sizes[dim] == pixels] or free
    if len(free) != 1:
        raise InputError(
            f"{variable} has the dimensions {dict(sizes)}, and needs one spectral axis of {pixels:,} pixels, which "
            "neither the time nor an angle has; a variable 'wavelength' tells which"
        )
    index = dataset.indexes.get(free[0]) if wavelength is None else None
    if index is not None and index.dtype.kind in "iu" and not index.is_monotonic_increasing:
        raise InputError(
            f"the spectral axis {free[0]} does not rise; give the pixels in the files' order", code="pixel_order"
        )
    return free[0]
