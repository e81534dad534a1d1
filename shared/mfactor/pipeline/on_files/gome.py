"""GOME's trends from calibration orbits in files."""

from collections.abc import Sequence
from pathlib import Path

from mfactor.errors import InputError
from mfactor.formats.source import read_source
from mfactor.pipeline.acceptance import accepted_file
from mfactor.pipeline.setup import Setup
from mfactor.reporting import Reporter, tracked
from mfactor.science.gome.analysis import OrbitResult, analyse_orbit
from mfactor.science.gome.orbit import GomeOrbit
from mfactor.science.gome.trends import GomeSeries, analyse_series

# Where no file can be used, so many refusals say enough of why.
MAX_NAMED_REFUSALS = 3


def analyse_files(setup: Setup, files: Sequence[Path], reporter: Reporter) -> tuple[GomeSeries, list[str]]:
    """The series, and the refusals. Of two files of the same orbit and time, the later in the list counts."""
    results: dict[object, OrbitResult] = {}
    refusals, profile = [], setup.gome.profile
    for path in tracked(files, "gome: files", reporter):
        try:
            for orbit in accepted_file(read_source(path), setup).measurements:
                if not isinstance(orbit, GomeOrbit):
                    raise InputError(f"{path}: is no GOME calibration orbit")
                results[orbit.orbit, orbit.time] = analyse_orbit(orbit, profile)
        except InputError as error:
            refusals.append(str(error))
    if not results:
        raise InputError("; ".join(refusals[:MAX_NAMED_REFUSALS]) or "no file was found there")
    for refusal in refusals:
        reporter.warn(f"left out {refusal}")
    return analyse_series(results.values(), profile), refusals
