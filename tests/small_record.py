"""A small instrument with all flaws, whose whole record is fitted in seconds."""

from datetime import timedelta
from pathlib import Path

from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import Simulator
from support import archive, configured, open_workspace

PROFILE = (Path(__file__).parent / "fixtures/small.toml").read_text()


class SmallRecord:
    """Every fifth week has a complete day, and the last of them is a delivery day."""

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        (folder / "small.toml").write_text(PROFILE)
        self.folder, truth = folder, rough_truth(folder, seed=4, profile=folder / "small.toml")
        self.simulator, self.profile = Simulator(truth.flawed(4), seed=4), truth.instrument.profile
        self.days = [self.profile.reference_day + timedelta(weeks=5 * number) for number in range(50)]

    def measurements(self, days):
        return [self.simulator.measure(state, day) for day in days for state in self.profile.states]

    def config(self, folder, more=""):
        """With no contaminant table."""
        return configured(self.folder, folder, more, without="contaminant")

    def workspace(self, folder, days=None, more="", **settings):
        workspace = open_workspace(folder / "home", self.config(folder, more), **settings)
        archive(workspace, self.measurements(self.days if days is None else days))
        return workspace
