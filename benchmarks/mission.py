"""The whole simulated mission: one worker beside two, and export and plot beside those of release 1.0."""

import common  # isort: split

import os
import pickle
import statistics
import subprocess
import sys
from pathlib import Path

from mfactor.pipeline.workspace import Workspace
from mfactor.simulation.spectrometer import FIRST_DAY, LAST_DAY, Simulator

# Runs under release 1.0, which cannot read today's records.
ARCHIVING = """
import pickle, sys
from pathlib import Path
from mfactor.formats.source import Source
from mfactor.instrument.measurement import Measurement
from mfactor.settings import load_settings
from mfactor.workspace import Workspace
workspace = Workspace(load_settings(Path(sys.argv[1])))
workspace.prepare()
while sys.stdin.buffer.peek(1):
    workspace.archive.add(Measurement(**pickle.load(sys.stdin.buffer)), Source("simulated", b""))
"""


def fill_both(workspace: Workspace, old_home: Path, simulator: Simulator, old: dict[str, str]) -> None:
    """With the same measurements and key data, but for the solar index, which release 1.0 does not know."""
    old_home.mkdir()
    config = (workspace.home.root / "mfactor.toml").read_text()
    (old_home / "mfactor.toml").write_text(config.replace('= "', '= "../').replace("solar_activity =", "# "))
    command = [sys.executable, "-c", ARCHIVING, old_home]
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=os.environ | old) as process:
        for m in simulator.measurements(FIRST_DAY, LAST_DAY):
            common.fill(workspace, [m])
            same = {name: getattr(m, name) for name in ("state", "orbit", "time", "wavelength_nm", "signal", "pmd")}
            angles = {name.replace("_angle", "_deg"): deg for name, deg in m.angles_deg.items()}
            pickle.dump(same | angles, process.stdin)


def main() -> None:
    events = common.reference_data("flight/instrument_events.csv")
    with common.simulated_home(events) as (workspace, simulator), common.first_release() as old:
        home, old_home = workspace.home.root, workspace.home.root / "old"
        fill_both(workspace, old_home, simulator, old)
        jobs = list(workspace.scanner.jobs())
        print(f"{sum(len(job.inputs) for job in jobs)} measurements on {len(jobs)} days")
        runs: dict[int, list[tuple[float, float]]] = {1: [], 2: []}
        for workers in (1, 2) * 2:
            runs[workers].append(common.command("reprocess", "--force", "--workers", workers, "--home", home))
        one, two = (statistics.mean(took for took, _ in runs[workers]) for workers in runs)
        peak = max(mb for found in runs.values() for _, mb in found)
        print(f"reprocess --force: one worker {one:.1f} s, two {two:.1f} s, {one / two:.2f} times; peak {peak:.0f} MB")
        print(f"release 1.0, two workers: {common.command('reprocess', '--home', old_home, variables=old)[0]:.1f} s")
        for name, out in [("export", "record.nc"), ("plot", "plots")] * 3:
            (then, _), (now, peak) = (
                common.command(name, "--out", where / out, "--home", where, variables=variables)
                for where, variables in ((old_home, old), (home, {}))
            )
            print(f"{name}: {now:.1f} s, peak {peak:.0f} MB; release 1.0 {then:.1f} s; {now / then:.2f} of it")


if __name__ == "__main__":
    main()
