"""Walk a level 1c product's data sets, trusting no count before it is checked against the bytes present."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mfactor.formats.auxiliary import CHANNEL_PIXELS
from mfactor.formats.envisat import DataSet, Product
from mfactor.formats.level1c import layout
from mfactor.formats.source import Source

# An orbit has about a hundred states, each with up to 64 clusters. The limits end the reading of a damaged product.
MAX_STATES = 1000
MAX_RECORDS = 64 * MAX_STATES


@dataclass(eq=False)
class StateRecords:
    """One execution of a state: its entry in STATES, a record for each cluster, and its PMD samples."""

    entry: Any
    spectra: list[Any] = field(default_factory=list)
    pmd: np.ndarray | None = None


def check_calibration(source: Source, product: Product) -> None:
    advice = f"make a level 1c product from it: `{layout.EXTRACTION}`, or SciaL1c with the same steps"
    if "CAL_OPTIONS" not in product.data_sets:
        raise source.error(f"has no CAL_OPTIONS, so it is a level 1b product; {advice}")
    options = product.data_sets["CAL_OPTIONS"].data
    if len(options) < layout.CAL_OPTIONS_BYTES:
        raise source.error(f"its CAL_OPTIONS have {len(options)} bytes, expected {layout.CAL_OPTIONS_BYTES}")
    flags = options[layout.CAL_OPTIONS_BYTES - len(layout.CALIBRATION_STEPS) : layout.CAL_OPTIONS_BYTES]
    wrong = [
        f"{'with' if wanted else 'without'} {name} (step {number})"
        for (name, number, wanted), flag in zip(layout.CALIBRATION_STEPS, flags, strict=True)
        if bool(flag) != wanted
    ]
    if wrong:
        raise source.error(f"extract it again {', '.join(wrong)}, as by `{layout.EXTRACTION}`")


def instrument_parameters(source: Source, product: Product) -> Any | None:
    if "INSTRUMENT_PARAMS" not in product.data_sets:
        return None
    data = product.data_sets["INSTRUMENT_PARAMS"].data
    with source.naming("its INSTRUMENT_PARAMS are shorter than their own counts need; the product is damaged: "):
        dark = int(np.frombuffer(data, layout.instrument_parameters(0, 0), 1)[0]["dark_phases"])
        spectral = int(np.frombuffer(data, layout.instrument_parameters(dark, 0), 1)[0]["spectral_phases"])
        return np.frombuffer(data, layout.instrument_parameters(dark, spectral), 1)[0]


def states_with_records(source: Source, product: Product, wanted: set[int]) -> list[StateRecords]:
    if (states := product.data_sets.get("STATES")) is None:
        raise source.error("has no STATES, which hold the exposure times")
    if states.records > MAX_STATES or len(states.data) != states.records * layout.STATE.itemsize:
        raise source.error(
            f"its {states.records:,} STATES exceed the limit of {MAX_STATES:,} or do not fit their data set"
        )
    executions = {_identity(entry): StateRecords(entry) for entry in np.frombuffer(states.data, layout.STATE)}
    for name, geolocation in layout.GEOLOCATION.items():
        for head, data in _records(source, product, name, layout.SPECTRUM_HEAD):
            shape = int(head["readouts"]), int(head["pixels"]), geolocation
            if shape[1] > CHANNEL_PIXELS or len(data) < (record := layout.spectrum_record(*shape)).itemsize:
                raise source.error(
                    f"a record of {name} announces more than it holds; the product is damaged", code="damaged"
                )
            if head["state"] in wanted and head["quality"] != -1 and shape[0] and shape[1]:
                if _identity(head) not in executions:
                    raise source.error(f"has data of state {head['state']} that STATES does not list")
                executions[_identity(head)].spectra.append(np.frombuffer(data, record, 1)[0])
    for name in layout.PMD_SETS:
        for head, data in _records(source, product, name, layout.PMD_HEAD):
            count = int(head["values"])
            if count % layout.PMDS or len(data) < layout.PMD_HEAD.itemsize + 4 * count:
                raise source.error(
                    f"a record of {name} has {count:,} values that do not fit it; the product is damaged"
                )
            if _identity(head) in executions and head["quality"] != -1 and count:
                samples = np.frombuffer(data, ">f4", count, layout.PMD_HEAD.itemsize)
                executions[_identity(head)].pmd = samples.reshape(-1, layout.PMDS)
    return [state for state in executions.values() if state.spectra]


def _identity(record: Any) -> tuple[int, ...]:
    return int(record["state"]), *record["time"].tolist()


def _records(source: Source, product: Product, name: str, head_type: np.dtype[Any]) -> Iterator[tuple[Any, memoryview]]:
    data_set = product.data_sets.get(name, DataSet(name, b"", records=0))
    if data_set.records > MAX_RECORDS:
        raise source.error(f"its {data_set.name} has {data_set.records:,} records; the limit is {MAX_RECORDS:,}")
    rest = memoryview(data_set.data)
    for number in range(1, data_set.records + 1):
        head = np.frombuffer(rest, head_type, 1)[0] if len(rest) >= head_type.itemsize else None
        if head is None or not head_type.itemsize <= (length := int(head["length"])) <= len(rest):
            raise source.error(f"record {number} of {data_set.name} does not fit its data set; the product is damaged")
        yield head, rest[:length]
        rest = rest[length:]
    if len(rest):
        raise source.error(f"its {data_set.name} holds more than the {data_set.records} records that it announces")
