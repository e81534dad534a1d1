"""The binary records of a level 1c product, after the CODA definitions of S[&]T. All are big-endian."""

from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

# SciaL1c keeps the name of the level 1b product, and scia_nl1 writes SCI_NLC_1C.
PRODUCT_TYPES = ("SCI_NLC_1P", "SCI_NLC_1C", "SCI_NL__1P")
EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
PMDS = 7
# Bramstedt (2014) counts these steps from 1, as 1-5. The tools count from 0, and part the gain from the etalon.
EXTRACTION = "scia_nl1 -pds_1c --cal=0,1,2,3,4,5"
# The time between the readouts of its table 2.1, in 1/16 s. No flight product has confirmed these.
READOUT_INTERVAL = {62: 2, 49: 2, 53: 16, 60: 16, 61: 32}

TIME = np.dtype([("days", ">i4"), ("seconds", ">u4"), ("microseconds", ">u4")])
CLUSTER = np.dtype([
    ("id", "u1"), ("channel", "u1"), ("start_pixel", ">u2"), ("length", ">u2"), ("pet", ">f4"),
    ("readout_interval", ">u2"), ("coadd", ">u2"), ("readouts", ">u2"), ("data_type", "u1"),
])  # fmt: skip
STATE = np.dtype([
    ("time", TIME), ("blank", "u1"), ("reason", "u1"), ("orbit_phase", ">f4"), ("category", ">u2"), ("state", ">u2"),
    ("duration", ">u2"), ("longest_interval", ">u2"), ("clusters", ">u2"), ("cluster", CLUSTER, 64),
    ("mds_type", "u1"), ("unused", "V264"), ("records", ">u2"), ("record_bytes", ">u4"),
])  # fmt: skip
_RECORD_START = [
    ("time", TIME), ("length", ">u4"), ("quality", "i1"), ("orbit_phase", ">f4"), ("category", ">u2"), ("state", ">u2"),
]  # fmt: skip
SPECTRUM_HEAD = np.dtype(
    [*_RECORD_START, ("cluster", ">u2"), ("readouts", ">u2"), ("pixels", ">u2"), ("radiance", "i1")]
)
PMD_HEAD = np.dtype([*_RECORD_START, ("duration", ">u2"), ("values", ">u2"), ("positions", ">u2")])

# Each data set's geolocation. The zenith angle of the occultation's is that at the start of a readout.
_POSITIONS = [("pos_esm", ">f4"), ("pos_asm", ">f4"), ("solar_zenith", ">f4")]
GEOLOCATION = {
    "OCCULTATION": np.dtype([*_POSITIONS, ("unused", "V100")]),
    "MONITORING": np.dtype([*_POSITIONS, ("unused", "V8")]),
}
MDS_TYPES = {"OCCULTATION": 3, "MONITORING": 4}
PMD_SETS = {"OCCULTATION_PMD": 112, "LIMB_PMD": 112, "NADIR_PMD": 108}  # with the bytes of a geolocation

# The last eight bytes of CAL_OPTIONS: each step's name, its number in `--cal`, and whether it is wanted.
CAL_OPTIONS_BYTES = 400
CALIBRATION_STEPS = (
    ("memory effect", 0, True),
    ("dark signal", 1, True),
    ("stray light", 4, True),
    ("pixel-to-pixel gain", 2, True),
    ("etalon", 3, True),
    ("spectral calibration", 5, True),
    ("polarisation", 6, False),
    ("radiometric calibration", 7, False),
)


def spectrum_record(readouts: int, pixels: int, geolocation: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype([
        ("head", SPECTRUM_HEAD), ("pixel", ">u2", (pixels,)), ("wavelength", ">f4", (pixels,)),
        ("wavelength_error", ">f4", (pixels,)), ("signal", ">f4", (readouts, pixels)),
        ("error", ">f4", (readouts, pixels)), ("geo", geolocation, (readouts,)),
    ])  # fmt: skip


def instrument_parameters(dark_phases: int, spectral_phases: int) -> np.dtype[Any]:
    """INSTRUMENT_PARAMS, whose two counts set the places of all that follows them."""
    return np.dtype([
        ("unused_0", "V1"), ("dark_phases", "u1"), ("unused_1", f"V{4 * dark_phases + 134}"),
        ("spectral_phases", "u1"), ("unused_2", f"V{4 * spectral_phases + 28}"), ("saturation", ">u2", 8),
        ("unused_3", "V11"), ("alpha0_asm", ">f4"), ("alpha0_esm", ">f4"), ("unused_4", "V86"),
    ])  # fmt: skip


def to_datetime(time: Any) -> datetime:
    """Raises OverflowError for a damaged one."""
    return EPOCH + timedelta(*time.tolist())


def from_datetime(time: datetime) -> tuple[int, int, int]:
    elapsed = time - EPOCH
    return elapsed.days, elapsed.seconds, elapsed.microseconds
