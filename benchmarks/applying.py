"""What `Corrections.apply` costs beside a bare product of two arrays, how exact it is, and its memory.

Every figure includes opening the folder and reading and checking its files. Times are the least CPU time of some runs.
"""

import common  # isort: split

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import xarray as xr

from mfactor import Corrections
from mfactor.science.delivery import response

SPECTRA, RUNS, COMPARED = 2000, 5, 25
FIRST = np.datetime64("2012-03-13T20:00", "ns")


def cpu_s(work):
    found = []
    for _ in range(RUNS):
        response._kept.cache_clear()
        started = time.process_time()
        work()
        found.append(time.process_time() - started)
    return min(found)


def spectra(count, hours, path="nadir", light=None, kind="f8"):
    random = np.random.default_rng(1)
    times = FIRST + np.sort(random.uniform(0, hours * 3600e9, count)).astype("m8[ns]")
    ranges = {"esm_angle": (29, 61)} if path == "nadir" else {"esm_angle": (11.5, 13.9), "asm_angle": (25, 55)}
    variables = {name: ("time", random.uniform(*ends, count)) for name, ends in ranges.items()}
    variables["radiance"] = ("time", "pixel"), random.uniform(1, 2, (count, 8192)).astype(kind)
    for name in "qu" if light else "":
        variables[name] = light, random.uniform(-0.6, 0.6, (count, 8192)[: len(light)]).astype(kind)
    return xr.Dataset(variables, {"time": times})


def worst_error(published, dataset, path):
    corrections = Corrections.open(published)
    factors, errors = corrections.apply(dataset, path).radiance / dataset.radiance, []
    for row in range(0, SPECTRA, SPECTRA // COMPARED):
        one = dataset.isel(time=row)
        exact = corrections.at(one.time.values).factor(path, **{k: v.values for k, v in one.items() if k != "radiance"})
        errors.append(np.abs(factors.values[row] / exact - 1).max())
    return max(errors)


def extra_mb(published, dataset):
    tracemalloc.start()
    done = Corrections.open(published).apply(dataset, "nadir")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - done.radiance.nbytes - done.radiance_correction_uncertainty.nbytes) / 1e6


def main(published):
    cases = {
        "nadir, one file": (12, "nadir"),
        "nadir, single precision": (12, "nadir", None, "f4"),
        "nadir, q and u by spectrum": (12, "nadir", ("time",)),
        "nadir, q and u by pixel": (12, "nadir", ("time", "pixel")),
        "limb, both angles moving": (12, "limb"),
        "limb, q and u by spectrum": (12, "limb", ("time",)),
        "nadir, 14 files": (14 * 24, "nadir"),
        "nadir, 14 files, q and u by spectrum": (14 * 24, "nadir", ("time",)),
    }
    for name, (hours, path, *more) in cases.items():
        dataset = spectra(SPECTRA, hours, path, *more)
        one, other = dataset.radiance.values, dataset.radiance.values.copy()
        bare = cpu_s(lambda one=one, other=other: one * other)
        ours = cpu_s(lambda dataset=dataset, path=path: Corrections.open(published).apply(dataset, path))
        error = worst_error(published, dataset, path)
        print(f"{name:38} {ours * 1e3:5.0f} ms, {ours / bare:4.1f} times {bare * 1e3:.0f} ms; within {error:.1e}")
    for count in (500, 2000, 8000):
        extra = extra_mb(published, spectra(count, 12, light=("time",)))
        print(f"{count} spectra: {extra:.0f} MB beyond input and output")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        common.command("demo", "--home", Path(folder, "demo"))
        main(Path(folder, "demo", "published"))
