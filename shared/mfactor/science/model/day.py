"""What one day's measurements say by themselves."""

from dataclasses import dataclass
from datetime import date

from mfactor.science.instrument.profile import PathName
from mfactor.science.model.fit import Fit
from mfactor.science.observe.observation import Observation


@dataclass(frozen=True, eq=False)
class ScannerDay:
    """`fit` is None unless the day is complete. `refusals` names measurements that could not be used."""

    day: date
    observations: tuple[Observation, ...]
    fit: Fit | None
    refusals: tuple[str, ...]
    missing_references: tuple[int, ...]
    simulated: bool

    @property
    def good_fit(self) -> Fit | None:
        return self.fit if self.fit and not self.fit.failure else None

    def observation(self, path: PathName) -> Observation | None:
        return next((observation for observation in self.observations if observation.path == path), None)
