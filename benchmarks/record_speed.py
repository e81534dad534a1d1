"""`keydata fit` on the whole mission and on a tenth of it, and our solver beside SciPy's on that tenth."""

import common  # isort: split

import time
from contextlib import suppress
from datetime import timedelta

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from mfactor.arrays import Floats
from mfactor.config.loading import load_settings
from mfactor.pipeline.workspace import Workspace
from mfactor.science import constants as const
from mfactor.science.inference.noise import Noise
from mfactor.science.inference.posterior import solve
from mfactor.science.instrument.options import FitOptions, Priors
from mfactor.science.model.epochs import Epochs
from mfactor.science.observe.bins import Bins
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.record.normal_points import normal_points
from mfactor.science.record.problem import LIMITS, RecordProblem
from mfactor.simulation.spectrometer import FIRST_DAY, LAST_DAY, Simulator

TENTH = [LAST_DAY - timedelta(back) for back in range((LAST_DAY - FIRST_DAY).days // 10)][::-1]
# SciPy is stopped once it has taken so many times as long as we did.
PATIENCE = 25


def beside_scipy(simulator: Simulator, model: ScannerModel) -> None:
    """From the same start, under the same priors. SciPy gets the additive effects as unknowns, and their pattern."""
    bins = Bins.of(model)
    points = normal_points(
        TENTH, lambda day: [simulator.measure(s, day) for s in simulator.states_on(day)], model, bins
    )
    epochs = Epochs.of(points.epochs, model, is_record=True)
    record = RecordProblem(epochs, model, bins, FitOptions(), Priors())
    with np.errstate(invalid="ignore"):
        near = record.search(points.epochs, lambda: None)[0].posterior
    started = time.process_time()
    problem = record.problem(epochs, Noise.even(epochs, const.FIRST_FLOOR), near.state)
    ours = solve(problem, record.scales, near.hypothesis, near.state, LIMITS)
    took, covariance, sizes, present = (
        time.process_time() - started,
        problem.covariance,
        ours.gaussian.sizes,
        epochs.present,
    )

    local = covariance.whitening @ covariance.local_columns()
    columns = [covariance.design.times(column)[present] for column in np.diag(sizes.effects)]
    own = np.nonzero(present)[1][:, None] == np.arange(len(epochs.days))
    by_epoch = [sparse.csc_array(local[present] * own[:, [epoch]]) for epoch in range(len(epochs.days))]
    additive, count = sparse.hstack([sparse.csc_array(np.transpose(columns)), *by_epoch]).tocsr(), near.state.size
    pattern = sparse.vstack(
        [sparse.hstack([np.ones((additive.shape[0], count)), additive]), sparse.eye(count + additive.shape[1])]
    )
    started, best = time.process_time(), [np.inf]

    def residuals(unknowns: Floats) -> Floats:
        misfit = problem.whitened_misfit(unknowns[:count] * sizes.state)[present] - additive @ unknowns[count:]
        best[0] = min(best[0], misfit @ misfit + unknowns @ unknowns)
        if best[0] < ours.gaussian.cost + 1 or time.process_time() - started > PATIENCE * took:
            raise StopIteration
        return np.r_[misfit, unknowns]

    with suppress(StopIteration), np.errstate(invalid="ignore"):
        least_squares(
            residuals, np.r_[near.state / sizes.state, np.zeros(additive.shape[1])], jac_sparsity=pattern != 0
        )
    theirs = time.process_time() - started
    print(f"a tenth: our cost is {ours.gaussian.cost:.0f} in {took:.1f} s, SciPy's {best[0]:.3g} in {theirs:.0f} s")


def main() -> None:
    with common.simulated_home() as (workspace, plain):
        simulator, home = Simulator(plain.truth.flawed(1), 1), workspace.home.root
        config = home / "mfactor.toml"
        config.write_text(config.read_text().replace("contaminant =", "# "))
        for name, first, last in (("a tenth", TENTH[0], LAST_DAY), ("the mission", FIRST_DAY, TENTH[0] - timedelta(1))):
            common.fill(workspace, simulator.measurements(first, last))
            seconds, peak_mb = common.command("keydata", "fit", "--dry-run", "--home", home)
            print(f"{name}, from {first}: {seconds:.0f} s, {peak_mb:.0f} MB", flush=True)
        model = Workspace(load_settings(home)).scanner.model()
    beside_scipy(simulator, model)


if __name__ == "__main__":
    main()
