"""The envelope of every Envisat product: main header, specific header, descriptors and data sets."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from mfactor import __version__
from mfactor.formats.source import ENVISAT_MAGIC, Source, printable
from mfactor.formats.times import envisat_time

# In place of the ground station, which no processor looks at.
SIMULATED = "SIMULATED"
# The sizes of the main product header and of a data set descriptor, which the format fixes.
MPH_BYTES = 1247
DSD_BYTES = 280
# Far more than any SCIAMACHY product has, so that a damaged header cannot claim the memory.
MAX_DESCRIPTORS = 256
MAX_SPH_BYTES = 2**20


@dataclass(frozen=True, eq=False)
class DataSet:
    """`record_bytes` is -1 where the records differ in size."""

    name: str
    data: bytes | memoryview
    type: str = "G"
    records: int = 1
    record_bytes: int | None = None


@dataclass(frozen=True, eq=False)
class Product:
    """`header` has the main header's values as text."""

    header: dict[str, str]
    data_sets: dict[str, DataSet]
    name: str
    simulated: bool


def product_type(source: Source) -> str | None:
    """For example SCI_MF1_AX, or None if this is no Envisat product."""
    if not source.data.startswith(ENVISAT_MAGIC):
        return None
    if len(source.data) < MPH_BYTES:
        raise source.incomplete("ends within its main product header")
    return printable(source.data[9:19].decode("latin-1"))


def read_product(source: Source, expected_type: str) -> Product:
    if (stated := product_type(source)) != expected_type:
        raise source.error(f"is {f'a {stated} product' if stated else 'no Envisat product'}; expected {expected_type}")
    if b"\r" in source.data[:MPH_BYTES]:
        raise source.error(
            "its line ends were changed, which moves every field; transfer it again in binary mode", code="line_ends"
        )
    header, size = _keywords(source.data[:MPH_BYTES]), len(source.data)
    total, sph_bytes, count = (header_integer(source, header, key) for key in ("TOT_SIZE", "SPH_SIZE", "NUM_DSD"))
    if not 0 < count <= MAX_DESCRIPTORS:
        raise source.error(f"announces {count:,} data set descriptors; the limit is {MAX_DESCRIPTORS}")
    if not count * DSD_BYTES <= sph_bytes <= MAX_SPH_BYTES:
        raise source.error(f"its SPH_SIZE of {sph_bytes:,} does not fit {count} descriptors and the limit of 1 MiB")
    start = MPH_BYTES + sph_bytes
    if size < max(total, start):
        raise source.incomplete(f"has {size:,} bytes, but its header announces {max(total, start):,}")
    data_sets = {}
    for at in range(start - count * DSD_BYTES, start, DSD_BYTES):
        descriptor = _keywords(source.data[at : at + DSD_BYTES])
        name, kind = descriptor.get("DS_NAME"), descriptor.get("DS_TYPE", "")
        if not name or kind == "R":
            continue
        offset, length, records = (header_integer(source, descriptor, k) for k in ("DS_OFFSET", "DS_SIZE", "NUM_DSR"))
        if length and not (start <= offset and 0 < length <= size - offset and 0 <= records <= length):
            raise source.error(f"the descriptor of data set {name} does not fit the file; the product is damaged")
        if length:
            data_sets[name] = DataSet(name, memoryview(source.data)[offset : offset + length], kind, records)
    return Product(header, data_sets, header["PRODUCT"], header.get("ACQUISITION_STATION") == SIMULATED)


def header_integer(source: Source, header: dict[str, str], key: str) -> int:
    if not (match := re.fullmatch(r"([-+]?[0-9]{1,20})(<bytes>)?", header.get(key, ""))):
        raise source.error(f"its header has no readable {key}; the product is damaged")
    return int(match[1])


def auxiliary_sph(descriptor: str) -> str:
    return f'SPH_DESCRIPTOR="{descriptor:<28}"\n{"":51}\n'


def product_bytes(
    name: str,
    times: tuple[datetime, datetime, datetime],
    sph: str,
    data_sets: Sequence[DataSet],
    orbit: int = 0,
    simulated: bool = False,
) -> bytes:
    """`times` are those of processing, start and stop. A spare descriptor follows the others."""
    count = len(data_sets) + 1
    sph_bytes = len(sph) + count * DSD_BYTES
    offset, descriptors = MPH_BYTES + sph_bytes, []
    for data_set in data_sets:
        descriptors.append(_descriptor(data_set, offset))
        offset += len(data_set.data)
    filled = sum(1 for data_set in data_sets if len(data_set.data))
    processed, start, stop = map(envisat_time, times)
    spare, no_time, station = " " * 40, " " * 27, SIMULATED * simulated
    lines = [
        f'PRODUCT="{name:<62}"', f"PROC_STAGE={name[10]}", f'REF_DOC="{"PO-RS-MDA-GS-2009":<23}"', spare,
        f'ACQUISITION_STATION="{station:<20}"', f'PROC_CENTER="{name[11:14]:<6}"', f'PROC_TIME="{processed}"',
        f'SOFTWARE_VER="{f"mfactor/{__version__}":<14.14}"', spare,
        f'SENSING_START="{start}"', f'SENSING_STOP="{stop}"', spare,
        "PHASE=X", "CYCLE=+000", "REL_ORBIT=+00000", f"ABS_ORBIT={orbit:+06d}",
        f'STATE_VECTOR_TIME="{no_time}"', "DELTA_UT1=+.000000<s>",
        *(f"{axis}_POSITION=+0000000.000<m>" for axis in "XYZ"),
        *(f"{axis}_VELOCITY=+0000.000000<m/s>" for axis in "XYZ"),
        'VECTOR_SOURCE="  "', spare,
        f'UTC_SBT_TIME="{no_time}"', "SAT_BINARY_TIME=+0000000000", "CLOCK_STEP=+0000000000<ps>", " " * 32,
        f'LEAP_UTC="{no_time}"', "LEAP_SIGN=+000", "LEAP_ERR=0", spare,
        "PRODUCT_ERR=0", f"TOT_SIZE={offset:+021d}<bytes>", f"SPH_SIZE={sph_bytes:+011d}<bytes>",
        f"NUM_DSD={count:+011d}", f"DSD_SIZE={DSD_BYTES:+011d}<bytes>", f"NUM_DATA_SETS={filled:+011d}", spare,
    ]  # fmt: skip
    head = "\n".join(lines) + "\n" + sph + "".join(descriptors)
    return b"".join([f"{head}{'':{DSD_BYTES - 1}}\n".encode("ascii"), *(data_set.data for data_set in data_sets)])


def _keywords(block: bytes) -> dict[str, str]:
    pairs = (line.partition("=") for line in block.decode("latin-1").split("\n"))
    return {key: printable(value.strip('" ')) for key, _, value in pairs}


def _descriptor(data_set: DataSet, offset: int) -> str:
    size = len(data_set.data)
    records = data_set.records if size else 0
    return (
        f'DS_NAME="{data_set.name:<28}"\nDS_TYPE={data_set.type}\nFILENAME="{"" if size else "NOT USED":<62}"\n'
        f"DS_OFFSET={offset if size else 0:+021d}<bytes>\nDS_SIZE={size:+021d}<bytes>\nNUM_DSR={records:+011d}\n"
        f"DSR_SIZE={data_set.record_bytes or size // max(records, 1):+011d}<bytes>\n{'':32}\n"
    )
