"""Small files that declare or unpack to enormous sizes, read in a process whose memory is capped."""

import gzip
import json
import re
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np

from mfactor import InputError
from mfactor.config.profiles import load_profile
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import read_source
from mfactor.science.instrument.profile import Profile

PROFILE = Path(__file__).parents[1] / "examples/aatsr/profile.toml"
# The type and the dimensions of the times, and those of the values.
NETCDF = {
    "2e8 unused": ("f8", "t", "t band"),
    "2e8 times": ("f8", "huge", "huge band"),
    "2e8 bands": ("f8", "t", "t huge"),
    "2e8 characters": ("S1", "t huge", "t band"),
}
TEXT = {"a row of 120 MiB": b"1,", "120 MiB of rows": b"1\n"}


def write_files(folder: Path) -> list[Path]:
    for name, (kind, of_time, of_values) in NETCDF.items():
        with netCDF4.Dataset(folder / name, "w") as file:
            for dimension, size in {"t": 6, "band": 4, "huge": 200_000_000}.items():
                file.createDimension(dimension, size)
                file.createVariable(dimension, "f8", (dimension,), compression="zlib")
            file.createVariable("Date", kind, of_time.split(), compression="zlib").units = "days since 2002-03-01"
            file.createVariable("drift", "f8", of_values.split(), compression="zlib")
            file.Version = "1"
            if "unused" in name:
                file["Date"][:], file["drift"][:] = np.arange(6), np.ones((6, 4))
    for name, cells in TEXT.items():
        (folder / name).write_bytes(gzip.compress(b"Date,drift\n") + 120 * gzip.compress(cells * 2**19))
    return [folder / name for name in (*NETCDF, *TEXT)]


def read_under_a_cap(paths: list[Path]) -> tuple[list[tuple[int | str, float]], float]:
    """For each, its number of rows or the type of its error, and the CPU seconds. Then the peak memory in MB."""
    return json.loads(subprocess.check_output([sys.executable, __file__, *paths]))


def _read(paths: list[Path]) -> None:
    profile, found = load_profile(PROFILE, Profile), []
    profile = replace(profile, series=(replace(profile.series[0], columns="drift"),))
    resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
    for path in paths:
        start = time.process_time()
        try:
            outcome = len(read_measurements(read_source(path), profile))
        except InputError as error:
            outcome = type(error).__name__
        found.append((outcome, time.process_time() - start))
    print(json.dumps([found, int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3]))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        found, peak_mb = read_under_a_cap(paths := write_files(Path(folder)))
        for path, (outcome, seconds) in zip(paths, found, strict=True):
            print(f"{path.name}, {path.stat().st_size / 1e3:.0f} kB: {outcome}, {seconds:.2f} s of CPU")
    print(f"{peak_mb:.0f} MB at most")


if __name__ == "__main__":
    _read(list(map(Path, sys.argv[1:]))) if sys.argv[1:] else main()
