"""Write mean spectra as a level 1c product, with the cluster and readout structure that a reader must undo."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mfactor.formats.auxiliary import CHANNEL_PIXELS
from mfactor.formats.envisat import DataSet, product_bytes
from mfactor.formats.level1c import layout
from mfactor.formats.level1c.reader import SIMULATED_CENTRE
from mfactor.formats.times import envisat_time
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.instrument.profile import Profile, State

# Invented, but stored as flight products store them: plus 360 degrees.
ALPHA0_ESM, ALPHA0_ASM = -19.25, -45.0
# For each state, how many readouts of table 2.1 a wide cluster adds up, which keeps the files small.
_ADDED = {62: 10, 49: 52, 53: 2, 60: 2, 61: 2}
# The pixel exposure time.
_PET_S = 1 / 16
# What the readouts outside the window of table 2.1 hold, relative to those within.
_OUTSIDE = 0.5
# CODA needs a descriptor for every data set of the format, even an empty one.
_EMPTY_SETS = """
    SUMMARY_QUALITY GEOLOCATION LEAKAGE_CONSTANT LEAKAGE_VARIABLE PPG_ETALON SPECTRAL_BASE SPECTRAL_CALIBRATION
    SUN_REFERENCE POL_SENS_NADIR POL_SENS_LIMB POL_SENS_OCC RAD_SENS_NADIR RAD_SENS_LIMB RAD_SENS_OCC
    ERRORS_ON_KEY_DATA SLIT_FUNCTION SMALL_AP_SLIT_FUNCTION NADIR_PMD LIMB_PMD NADIR_FRAC_POL LIMB_FRAC_POL
    OCCULTATION_FRAC_POL NADIR LIMB
"""


def product_name(first: Measurement) -> str:
    return f"SCI_NLC_1PN{SIMULATED_CENTRE}{first.time:%Y%m%d_%H%M%S}_000060000000_00000_{first.orbit:05d}_0000.N1"


def level1c_bytes(measurements: Sequence[Measurement], profile: Profile) -> bytes:
    """The measurements must be of one orbit, and have their angles."""
    states = np.zeros(len(measurements), layout.STATE)
    records: dict[str, list[bytes]] = {"OCCULTATION": [], "OCCULTATION_PMD": [], "MONITORING": []}
    for entry, measurement in zip(states, measurements, strict=True):
        state = profile.state(measurement.state)
        name = "OCCULTATION" if state.path == "limb" else "MONITORING"
        _describe(entry, measurement, state, layout.MDS_TYPES[name], profile)
        records[name] += _spectra(entry, measurement, state, layout.GEOLOCATION[name])
        if name == "OCCULTATION" and measurement.pmd is not None:
            records["OCCULTATION_PMD"].append(_pmd_record(entry, measurement, state))
    parameters = np.zeros(1, layout.instrument_parameters(12, 12))
    parameters["dark_phases"] = parameters["spectral_phases"] = 12
    parameters["alpha0_esm"], parameters["alpha0_asm"] = ALPHA0_ESM + 360, ALPHA0_ASM + 360
    flags = bytes(255 * wanted for _, _, wanted in layout.CALIBRATION_STEPS)
    data_sets = [
        DataSet("INSTRUMENT_PARAMS", parameters.tobytes()),
        DataSet("STATES", states.tobytes(), "A", len(states)),
        DataSet("CAL_OPTIONS", (b" " * 62).ljust(layout.CAL_OPTIONS_BYTES - len(flags), b"\0") + flags),
        *(DataSet(name, b"".join(rows), "M", len(rows), -1) for name, rows in records.items()),
    ]
    data_sets += [DataSet(name, b"") for name in _EMPTY_SETS.split()]
    first, last = measurements[0], measurements[-1]
    times = last.time, first.time, last.time
    return product_bytes(product_name(first), times, _specific_header(first, last, states), data_sets, first.orbit)


def _describe(entry: Any, measurement: Measurement, state: State, mds_type: int, grid: PixelGrid) -> None:
    interval, wide = layout.READOUT_INTERVAL[state.id], _ADDED[state.id]
    entry["time"], entry["state"], entry["mds_type"] = layout.from_datetime(measurement.time), state.id, mds_type
    entry["duration"], entry["longest_interval"] = interval * state.readouts, interval * wide
    entry["records"], entry["clusters"] = state.readouts // wide, 3 * len(grid.channels)
    number = 0
    for channel in grid.channels:
        # Two wide clusters, and between them a narrow one that is read at the full rate.
        for start, length, added in ((0, 500, wide), (500, 8, 1), (508, CHANNEL_PIXELS - 508, wide)):
            number += 1
            steps = interval * added
            entry["cluster"][number - 1] = (
                number,
                channel.number,
                start,
                length,
                _PET_S,
                steps,
                steps,
                wide // added,
                2,
            )


def _spectra(entry: Any, m: Measurement, state: State, geolocation: np.dtype[Any]) -> Iterator[bytes]:
    for cluster in entry["cluster"][: entry["clusters"]]:
        count = int(entry["duration"]) // int(cluster["readout_interval"])
        first = (int(cluster["channel"]) - 1) * CHANNEL_PIXELS + int(cluster["start_pixel"])
        pixels = first + np.arange(cluster["length"])
        record = np.zeros(1, layout.spectrum_record(count, pixels.size, geolocation))[0]
        record["head"] = (entry["time"], record.nbytes, 0, 0, 0, state.id, cluster["id"], count, pixels.size, 0)
        record["pixel"], record["wavelength"] = pixels, m.wavelength_nm[pixels]
        record["signal"] = np.outer(_levels(state, count), m.signal[pixels]) * _PET_S * cluster["coadd"]
        record["geo"]["pos_esm"], record["geo"]["pos_asm"], record["geo"]["solar_zenith"] = _positions(m, state)
        yield record.tobytes()


def _levels(state: State, count: int) -> np.ndarray:
    (first, last), starts = state.readouts_used, np.arange(count) * state.readouts
    return np.where((starts + state.readouts > first * count) & (starts < (last + 1) * count), 1.0, _OUTSIDE)


def _positions(measurement: Measurement, state: State) -> tuple[float, float, float]:
    esm_deg, asm_deg = (measurement.angles_deg.get(name, 0.0) for name in ("esm_angle", "asm_angle"))
    esm = {
        "nadir": 2 * (3 * ALPHA0_ESM + esm_deg),
        "wls": 2 * (esm_deg - ALPHA0_ESM),
        "limb": 2 * (-esm_deg - ALPHA0_ESM),
        "calibration": 2 * (130.0 - ALPHA0_ESM),  # turned to its back, which is the diffuser
    }
    return esm[state.path], 2 * (ALPHA0_ASM + asm_deg), 90 + 2 * esm_deg


def _pmd_record(entry: Any, measurement: Measurement, state: State) -> bytes:
    count = state.readouts
    values = np.outer(_levels(state, count), measurement.pmd if measurement.pmd is not None else []).astype(">f4")
    body = values.tobytes() + bytes(count * layout.PMD_SETS["OCCULTATION_PMD"])
    head = (
        entry["time"],
        layout.PMD_HEAD.itemsize + len(body),
        0,
        0,
        0,
        state.id,
        entry["duration"],
        values.size,
        count,
    )
    return np.array([head], layout.PMD_HEAD).tobytes() + body


def _specific_header(first: Measurement, last: Measurement, states: np.ndarray) -> str:
    kinds = states["mds_type"].tolist()
    lines = [
        f'SPH_DESCRIPTOR="{"SCI_NLC_1P SPECIFIC HEADER":<28}"', "STRIPLINE_CONTINUITY_INDICATOR=+000",
        "SLICE_POSITION=+001", "NUM_SLICES=+001",
        f'START_TIME="{envisat_time(first.time)}"', f'STOP_TIME="{envisat_time(last.time)}"',
        "START_LAT=+0000000000<10-6degN>", "START_LONG=+0000000000<10-6degE>",
        "STOP_LAT=+0000000000<10-6degN>", "STOP_LONG=+0000000000<10-6degE>", " " * 50,
        'KEY_DATA_VERSION="00.00"', 'M_FACTOR_VERSION="00.00"', 'SPECTRAL_CAL_CHECK_SUM="GOOD"',
        'SATURATED_PIXEL="GOOD"', 'DEAD_PIXEL="GOOD"', 'DARK_CHECK_SUM="GOOD"',
        "NO_OF_NADIR_STATES=+000", "NO_OF_LIMB_STATES=+000", f"NO_OF_OCCULTATION_STATES={kinds.count(3):+04d}",
        f"NO_OF_MONI_STATES={kinds.count(4):+04d}", "NO_OF_NOPROC_STATES=+000", "COMP_DARK_STATES=+000",
        "INCOMP_DARK_STATES=+000", " " * 4,
    ]  # fmt: skip
    return "\n".join(lines) + "\n"
