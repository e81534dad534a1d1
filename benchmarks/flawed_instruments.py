"""The record fit on simulated instruments with all flaws and no contaminant table.

`flawed_instruments.py KIND [COUNT] [FIRST_SEED]`. The kinds are `mission`, with every measurement since the reference
day; `known`, with a complete day every 75 days and the last four weeks; `short`, with the last six weeks alone; and
`unknown`, which is `known` with one further flaw that the fit does not know. Each has the index of its own Sun. Seeds
below 7000 were in view while the method was shaped.
"""

import common  # isort: split

import sys

import numpy as np

from measures import rms
from mfactor.errors import MfactorError
from mfactor.simulation.instruments import random_simulator
from mfactor.simulation.unknown_flaws import UNKNOWN_FLAWS
from record_trials import simulated_trial

SPANS = {
    "mission": {"every_days": None, "last_days": 10_000},
    "short": {"every_days": None, "last_days": 42},
    "known": {},
    "unknown": {},
}


def main() -> None:
    kind, count, first = [*sys.argv[1:], *["known", "30", "7000"][len(sys.argv) - 1 :]]
    with common.simulated_home() as (workspace, _):
        like, trials = workspace.instrument, []
    for seed in range(int(first), int(first) + int(count)):
        flaw = UNKNOWN_FLAWS[seed % len(UNKNOWN_FLAWS)] if kind == "unknown" else None
        simulator = random_simulator(like, seed, flaws=True, unknown_flaw=flaw)
        try:
            trials.append(found := simulated_trial(simulator, "contaminant", **SPANS[kind]))
        except MfactorError as error:
            print(f"{seed} {flaw or ''}: no correction, as {error}", flush=True)
            continue
        print(
            f"{seed} {flaw or ''}: effect {rms(found.effect):.1%}, version 8 {rms(found.error):.3%}, full model "
            f"{rms(found.full_error):.3%}, stated {rms(found.sigma):.3%}, within 2 sigma "
            f"{np.mean(np.abs(found.error) < 2 * found.sigma):.0%}, largest 2 sigma over the limit "
            f"{found.share_of_limit:.2f}, unexplained misfit: {bool(found.fit.unexplained)}",
            flush=True,
        )
    for name in ("effect", "error", "full_error"):
        errors = [getattr(trial, name) for trial in trials]
        covered = np.mean([np.abs(error) < 2 * trial.sigma for error, trial in zip(errors, trials, strict=True)])
        sizes = list(map(rms, errors))
        print(f"{name}: median {np.median(sizes):.3%}, worst {max(sizes):.3%}, {covered:.1%} within 2 sigma")
    print(f"stated: median {np.median([rms(trial.sigma) for trial in trials]):.3%}")
    beyond = [trial for trial in trials if rms(trial.error) > max(3 * rms(trial.sigma), 0.003)]
    held = sum(trial.share_of_limit >= 1 for trial in beyond)
    print(f"beyond both 3 sigma and 0.3 %: {len(beyond)}, of which their uncertainty would hold {held}")


if __name__ == "__main__":
    main()
