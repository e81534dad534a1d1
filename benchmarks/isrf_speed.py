"""The local fit beside the paper's grid search, on the real spectrum of orbit 41668."""

import common  # isort: split

import time

from mfactor.formats.solar_mean import read_solar_text
from mfactor.formats.solar_reference import read_solar_reference
from mfactor.formats.source import read_source
from mfactor.science.isrf.retrieval import IsrfOptions, retrieve
from mfactor.science.isrf.search import GRID_WIDTHS, grid_search


def main() -> None:
    with common.simulated_home() as (workspace, _):
        instrument, lines = workspace.instrument, workspace.setup.isrf.profile.lines
    spectrum = read_solar_text(
        read_source(common.reference_data("flight/SCIA_solar_20100218_001750_D0_41668.dat")), instrument.profile
    )
    reference = read_solar_reference(read_source(common.reference_data("solar/sao2010.solref.converted.gz")))
    fits = [fit for fit in retrieve(spectrum, lines, reference, instrument, IsrfOptions()) if fit.problem]
    local = common.seconds(lambda: retrieve(spectrum, lines, reference, instrument, IsrfOptions()), 5)
    start = time.perf_counter()
    minima = [grid_search(fit.problem) for fit in fits]
    grid, steps, lower = time.perf_counter() - start, [], 0
    for fit, minimum in zip(fits, minima, strict=True):
        problem, result = fit.problem, fit.result
        steps.append(
            abs(result.fwhm_nm - minimum[0]) / ((problem.bounds[1, 0] - problem.bounds[0, 0]) / (GRID_WIDTHS - 1))
        )
        lower += sum(((problem.signal - fit.model) / problem.sigma) ** 2) <= sum(problem.misfit(minimum) ** 2)
    print(
        f"{len(fits)} lines: grid search {grid:.1f} s, whole default retrieval {local:.3f} s, {grid / local:.0f} times"
    )
    print(f"widths differ by at most {max(steps):.2f} steps of the grid; chi-square is lower or equal in {lower} lines")


if __name__ == "__main__":
    main()
