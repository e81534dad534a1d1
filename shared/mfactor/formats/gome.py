"""A GOME calibration orbit as text: `# key: value` lines above a table with a row for each readout of a pixel."""

import re

import numpy as np

from mfactor.formats.columns import Column
from mfactor.formats.fields import Fields
from mfactor.formats.source import Source, quoted
from mfactor.formats.table import read_table, table_text, text_lines
from mfactor.science.gome.orbit import MODES, GomeOrbit

# Nearly 1,000 readouts of all 4,096 pixels.
MAX_ROWS = 4_000_000
FIELDS = ("instrument", "orbit", "time", "simulated")
COLUMNS = (
    Column("channel", "integer"),
    Column("mode", "text", choices=MODES),
    Column("integration_time", units={"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}),
    Column("readout", "integer"),
    Column("pixel", "integer"),
    Column("signal", "number or gap"),
)


def is_gome(source: Source) -> bool:
    pattern = r"(?im)^\W*instrument\W+gome(?![-_ ]?2)|^(?=.*\bmode\b)(?=.*\bintegration.?time)(?=.*\breadout\b)"
    has_the_words = any(word in source.head.lower() for word in ("gome", "readout"))  # Far quicker than the pattern.
    return has_the_words and bool(re.search(pattern, source.head))


def read_gome(source: Source) -> GomeOrbit:
    table = read_table(source, COLUMNS, text_lines(source, MAX_ROWS))
    fields = Fields(source, table.preamble, FIELDS)
    if "instrument" in fields and fields.text("instrument").upper() != "GOME":
        raise source.error(f"is of {quoted(fields.text('instrument'))}; this format is for GOME on ERS-2")
    if not len(table):
        raise source.incomplete("has no rows")
    for name, most in (("channel", 127), ("pixel", 2**15 - 1), ("readout", 2**31 - 1)):
        if (outside := (table[name] < 0) | (table[name] > most)).any():
            raise source.error(f"there is no {name} {table[name][outside][0]}")
    mode = np.argmax(table["mode"][:, None] == MODES, axis=1)
    keys = table["channel"], mode, table["integration_time"].round(9), table["readout"], table["pixel"]
    order = np.lexsort(keys[::-1])
    channel, mode, time_s, readout, pixel = (key[order] for key in keys)
    if (twice := np.all([np.diff(key) == 0 for key in (channel, mode, time_s, readout, pixel)], axis=0)).any():
        row = int(twice.argmax())
        raise source.error(
            f"readout {readout[row]} of pixel {pixel[row]} is there twice, for channel {channel[row]}, "
            f"{MODES[mode[row]]}, {time_s[row]:g} s; number the readouts apart"
        )
    return GomeOrbit(
        fields.integer("orbit"), fields.time("time"), channel.astype(np.int8), mode.astype(np.int8), time_s,
        readout.astype(np.int32), pixel.astype(np.int16), table["signal"][order], fields.flag("simulated"), source.name,
    )  # fmt: skip


def gome_text(orbit: GomeOrbit) -> str:
    head = f"# instrument: GOME\n# orbit: {orbit.orbit}\n# time: {orbit.time:%Y-%m-%dT%H:%M:%SZ}\n"
    cells = orbit.channel, np.array(MODES)[orbit.mode], orbit.integration_s, orbit.readout, orbit.pixel, orbit.signal_bu
    columns = {column.name: np.asarray(values).tolist() for column, values in zip(COLUMNS, cells, strict=True)}
    return head + table_text(columns, "simulated: yes" if orbit.simulated else None)
