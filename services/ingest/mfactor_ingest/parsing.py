"""Parse files ahead of their turn, in other processes. Checking and archiving stay in order, in this one."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from mfactor.errors import InputError
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import MIB, Source, read_source
from mfactor.runtime.parallel import in_parallel
from mfactor.science.instrument.measurement import AnyMeasurement
from mfactor.science.instrument.profile import Profile

# Fewer files are not worth a process, and larger ones not the pipe.
MIN_FILES, MAX_BYTES = 200, 4 * MIB
# Files in one task. A process parses that many while those before them are archived.
CHUNK_FILES = 16


class Parsed(NamedTuple):
    source: Source
    measurements: Sequence[AnyMeasurement | InputError]


def parsed_ahead(files: Sequence[Path], profile: Profile) -> Iterator[Parsed | None]:
    """One for each file. For None, the caller reads the file itself, and so gets any exception."""
    if len(files) < MIN_FILES:
        yield from [None] * len(files)
        return
    tasks = [(files[start : start + CHUNK_FILES], profile) for start in range(0, len(files), CHUNK_FILES)]
    with in_parallel(_parse, tasks) as chunks:
        for chunk in chunks:
            yield from chunk


def _parse(files: Sequence[Path], profile: Profile) -> list[Parsed | None]:
    parsed: list[Parsed | None] = [None] * len(files)
    for number, path in enumerate(files):
        with suppress(Exception):  # The caller reads such a file again, and says what is wrong with it.
            if path.stat().st_size < MAX_BYTES and len((source := read_source(path, path.name)).data) < MAX_BYTES:
                parsed[number] = Parsed(Source(source.name, source.data), read_measurements(source, profile))
    return parsed
