"""Say what a file holds, and how two auxiliary files differ."""

from collections import Counter
from datetime import timedelta
from functools import singledispatch
from typing import Any

import numpy as np

from mfactor.archive.measurements import Entry
from mfactor.archive.series import TakenTable
from mfactor.arrays import Floats
from mfactor.formats.auxiliary import PRODUCT_TYPE, ScannerModelFile
from mfactor.formats.correction_file import CorrectionFile, is_correction_file
from mfactor.formats.envisat import product_type
from mfactor.formats.products import ProductFile, not_finite, read_product_file, version_of
from mfactor.formats.readers import format_of
from mfactor.formats.source import Source
from mfactor.pipeline.acceptance import accepted_file
from mfactor.pipeline.gate.end_to_end import end_to_end
from mfactor.pipeline.setup import Setup
from mfactor.science.delivery.check import content_check, ratios
from mfactor.science.delivery.offset import constant_offset
from mfactor.science.gome.analysis import analyse_orbit
from mfactor.science.gome.orbit import GomeOrbit
from mfactor.science.instrument.earth_views import TableRow
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import AnyMeasurement, Measurement
from mfactor.science.spectra.preprocess import masked_line_pixels, preprocess

Facts = dict[str, Any]


def inspect_file(source: Source, setup: Setup) -> Facts:
    if product_type(source) == PRODUCT_TYPE or is_correction_file(source):
        return {"file": source.name, **_auxiliary(read_product_file(source))}
    reading = accepted_file(source, setup)
    refused = {"refused": str(reading.refusal)} if reading.refusal else {}
    known = {"file": source.name, "format": format_of(source, setup.profile).name, **refused}
    if rows := [m for m in reading.measurements if isinstance(m, TableRow) and m.table]:
        table = TakenTable.of(rows)
        counts = Counter(row.kind for row in rows)
        spans = [{"kind": k, "rows": counts[k], "first": a, "last": b} for k, (a, b) in sorted(table.spans.items())]
        known |= {"left_out": rows[0].table.left_out} if rows[0].table and rows[0].table.left_out else {}
        return known | {"version": table.version or None, "series": spans}
    facts = [
        {
            "id": Entry.of(m).id,
            "instrument": setup.profile.archive if isinstance(m, Measurement) else m.instrument,
            "orbit": m.orbit,
            "time": m.time,
            **_details(m, setup),
        }
        for m in reading.measurements
    ]
    return known | {"measurements": facts}


@singledispatch
def _details(measurement: AnyMeasurement, setup: Setup) -> Facts:
    return {}


@_details.register
def _spectrum(measurement: Measurement, setup: Setup) -> Facts:
    profile, healthy = setup.profile, setup.instrument.healthy_pixels(measurement)
    masked = masked_line_pixels(measurement.wavelength_nm, profile) & profile.state(measurement.state).is_solar
    prepared = preprocess(measurement.signal, healthy, masked, profile)
    channels = [
        {
            "channel": channel.number,
            "first_nm": float(measurement.wavelength_nm[pixels][0]),
            "last_nm": float(measurement.wavelength_nm[pixels][-1]),
            "healthy_pixels": int(healthy[pixels].sum()),
            "median_signal": float(np.median(measurement.signal[pixels][healthy[pixels]])),
            "finite_after_preprocessing": bool(np.isfinite(prepared[pixels]).all()),
        }
        for channel in profile.channels
        if healthy[pixels := profile.pixels_of(channel)].any()
    ]
    return {
        "state": measurement.state,
        "state_name": profile.state(measurement.state).name,
        "pixels": int(np.isfinite(measurement.signal).sum()),
        **{f"{name}_deg": measurement.angles_deg.get(name) for name in profile.angles},
        "pmd": None if measurement.pmd is None else [_number(value) for value in measurement.pmd],
        "radiometrically_calibrated": measurement.radiometric,
        "partial": measurement.partial,
        "simulated": measurement.simulated,
        "channels": channels,
    }


@_details.register
def _gome_orbit(measurement: GomeOrbit, setup: Setup) -> Facts:
    result = analyse_orbit(measurement, setup.gome.profile)
    names = ("channel", "leakage_bu_per_s", "offset_bu", "reflectivity", "lines")
    channels = [{name: getattr(channel, name) for name in names} for channel in result.channels]
    return {
        "rows": measurement.pixel.size,
        "simulated": result.simulated,
        "notices": result.notices(),
        "channels": channels,
    }


def _auxiliary(file: ProductFile) -> Facts:
    times = file if isinstance(file, CorrectionFile) else file.name
    facts: Facts = {
        "format": f"correction of {file.instrument}, as NetCDF"
        if isinstance(file, CorrectionFile)
        else f"{PRODUCT_TYPE} version {file.version}",
        "version": _version(file),
        **({} if isinstance(file, CorrectionFile) else {"product": str(file.name)}),
        "processing_time": times.processing_time,
        "validity_start": times.validity_start,
        "validity_stop": times.validity_stop,
        "simulated": file.simulated,
        "not_finite": not_finite(file),
    }
    if isinstance(file, ScannerModelFile | CorrectionFile):
        facts["thickness_nm"] = dict(zip(file.surfaces, map(_number, file.thickness_nm), strict=True))
    if isinstance(file, ScannerModelFile):
        facts["assumed"] = "residuals in the order calibration, limb, nadir; no flight file has confirmed that"
    return facts | {"arrays": [{"array": name, **_range(values)} for name, values in file.arrays().items()]}


def _version(file: ProductFile) -> int | str:
    return version_of(file) if isinstance(file, CorrectionFile) else file.version


def compare_files(first: Source, second: Source, instrument: Instrument) -> Facts:
    old, new = read_product_file(first), read_product_file(second)
    names = [s.name if isinstance(f, CorrectionFile) else str(f.name) for s, f in ((first, old), (second, new))]
    facts: Facts = {"first": names[0], "second": names[1], "versions": [_version(old), _version(new)]}
    before, after = old.arrays(), new.arrays()
    if isinstance(old, ScannerModelFile) != isinstance(new, ScannerModelFile):
        facts["note"] = "the version 8 file is evaluated at nominal angles, with the configured polarisation and etalon"
    with np.errstate(all="ignore"):
        differences = {
            name: np.abs(after[name] - before[name])
            for name in before
            if name in after and after[name].shape == before[name].shape
        }
    facts["identical"] = type(old) is type(new) and not any(np.any(values) for values in differences.values())
    facts["arrays"] = [{"array": name, "largest_difference": _number(d.max())} for name, d in differences.items()]
    ours, theirs = (end_to_end(file, instrument) for file in (old, new))
    ratio = ratios([theirs], ours)
    starts = [(f if isinstance(f, CorrectionFile) else f.name).validity_start for f in (old, new)]
    if abs(starts[1] - starts[0]) < timedelta(days=2) and (offset := constant_offset(ours, theirs, instrument.profile)):
        facts["offset"] = f"the second {offset}; see the setting timeline.scaling_day"
    facts["largest_ratio"] = [
        {"channel": c.channel, **c.max_ratio, "limit": c.limit, "within_limit": c.passed}
        for c in content_check(ratio, instrument.profile)
    ]
    return facts


def _range(values: Floats) -> Facts:
    finite = values[np.isfinite(values)]
    figures = np.percentile(finite, [0, 50, 100]).tolist() if finite.size else [None] * 3
    return {"values": values.size, **dict(zip(["smallest", "median", "largest"], figures, strict=True))}


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
