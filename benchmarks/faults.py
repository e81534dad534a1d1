"""A seeded campaign of process, broker and disk faults: is anything lost, or published twice?"""

import common  # isort: split

import socket
import sys
import tempfile
from collections import Counter
from datetime import date
from pathlib import Path

from fault_rounds import Round
from mfactor.simulation.case import rough_truth, write_measurements
from mfactor.simulation.spectrometer import Simulator

FAULTS_A_ROUND = 50


def main() -> None:
    struck, failed, faults = Counter[str](), 0, int([*sys.argv, 1000][1])
    with tempfile.TemporaryDirectory() as name:
        case = Path(name)
        list(write_measurements(case, Simulator(rough_truth(case, 1), 1), date(2011, 2, 7), date(2011, 3, 15)))
        files = sorted((case / "measurements").iterdir(), key=lambda path: path.name[8:])
        common.command("run", case / "measurements", "--config", case / "mfactor.toml", "--home", case / "calm")
        for seed in range(faults // FAULTS_A_ROUND):
            with socket.create_server(("127.0.0.1", 0)) as probe:
                port = probe.getsockname()[1]
            with tempfile.TemporaryDirectory() as folder:
                counts, problems = Round(Path(folder), case / "mfactor.toml", case / "calm", port, seed).run(
                    files, FAULTS_A_ROUND
                )
                deliveries = len(list(Path(folder).glob("home/deliveries/*")))
                print(f"round {seed}: {deliveries} deliveries,", "; ".join(problems) or "all is well", flush=True)
                if problems:
                    print(Path(folder, "log").read_text()[-3000:])
            struck, failed = struck + counts, failed + bool(problems)
    print(f"{struck.total()} faults, {dict(struck)}; {failed} rounds ended with a problem")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
