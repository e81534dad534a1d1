"""GOME's trends from calibration orbits in files."""

from collections.abc import Callable, Sequence
from pathlib import Path

from mfactor.errors import InputError
from mfactor.formats.source import Source, read_source
from mfactor.pipeline.workspace import AcceptedFile
from mfactor.reporting import Reporter, tracked
from mfactor.science.gome.analysis import OrbitResult, analyse_orbit
from mfactor.science.gome.orbit import GomeOrbit, GomeProfile
from mfactor.science.gome.trends import GomeSeries, analyse_series

# Where no file can be used, so many refusals say enough of why.
MAX_NAMED_REFUSALS = 3


def analyse_files(
    read: Callable[[Source], AcceptedFile], profile: GomeProfile, files: Sequence[Path], reporter: Reporter
) -> tuple[GomeSeries, list[str]]:
    """The series, and the refusals. Of two files of the same orbit and time, the later in the list counts."""
    results: dict[object, OrbitResult] = {}
    refusals = []
    for path in tracked(files, "gome: files", reporter):
        try:
            for orbit in read(read_source(path)).measurements:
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
