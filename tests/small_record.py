"""A small instrument with all flaws, whose whole record is fitted in seconds."""

from datetime import timedelta

from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import Simulator
from support import archive, configured, open_workspace

PROFILE = """
name = "Small"
launch = 2009-10-01T00:00:00Z
reference_day = 2010-01-07
reference_thickness_nm = { mirror = 0.5, diffuser = 0.3 }
angles = ["scan_angle"]

[delivery]
weekday = 3

[paths.sun]
diffuser_angle = "scan_angle"
reflections = [{ surface = "diffuser", incidence = 30 }, { surface = "mirror", incidence = "scan_angle" }]

[paths.lamp]
reflections = [{ surface = "mirror", incidence = "scan_angle" }]

[paths.earth]
product = "M_EARTH"
residual_from = "sun"
nominal = { scan_angle = 45 }
scan = { angle = "scan_angle", from_deg = 35, to_deg = 55 }
reflections = [{ surface = "mirror", incidence = "scan_angle" }]

[[states]]
id = 1
name = "Sun"
path = "sun"
source = "sun"
distance_exponent = 2
nominal = { scan_angle = 45 }

[[states]]
id = 2
name = "Lamp"
path = "lamp"
source = "lamp"
nominal = { scan_angle = 20 }

[[channels]]
pixels = 256
wavelength_polynomial = [290, 0.8]
check_limit = 1.05
"""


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
