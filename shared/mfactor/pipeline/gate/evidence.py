"""What the checks of the gate look at."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from mfactor.archive.measurements import Entry
from mfactor.archive.report import Baseline, Report
from mfactor.config.settings import DeliverySettings
from mfactor.pipeline.gate.limits import Limits
from mfactor.pipeline.gate.processor import Applied, Processor
from mfactor.pipeline.monitors.history import Outlook, Plan, SupportingDays
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.model.day import ScannerDay
from mfactor.science.observe.observation import Observation
from mfactor.science.track.screening import Anomaly

OPTICAL_TABLES = ("contaminant", "polarisation")


@dataclass(frozen=True, eq=False)
class Evidence:
    """`days` is what a processor gets from the files, and `before` what it had on the `baseline` day.

    `last` is the published delivery whose basis this one is compared with. `since` is the last day that needs no
    finding any more: earlier deliveries have reported it, or a release covers it. A change up to `accepted_until` has
    been released as real.
    """

    plan: Plan
    outlook: Outlook
    observations: Mapping[str, Observation]
    limits: Limits
    days: Sequence[Applied]
    baseline: Baseline
    before: Applied
    processor: Processor
    settings: DeliverySettings
    last: Report | None = None
    since: date = date.min
    accepted_until: date = date.min

    @property
    def instrument(self) -> Instrument:
        return self.plan.support.model.instrument

    @property
    def profile(self) -> Profile:
        return self.instrument.profile

    @property
    def optical_stand_ins(self) -> list[str]:
        return [name for name in OPTICAL_TABLES if name in self.instrument.keydata.stand_ins]

    @property
    def recent_days(self) -> list[ScannerDay]:
        return [day for day in self.plan.support.days if day.day > self.since]

    def reference_id(self, state: int) -> str:
        support = self.plan.support
        slot = Entry.of(support.model.references[state]).slot
        return next(name for name in support.jobs[0].basis["references"].split() if name.startswith(slot))

    def series(self, path: PathName) -> list[Observation]:
        return [observation for observation in self.observations.values() if observation.path == path]

    def served_by(self, measured: PathName | None) -> list[PathName]:
        """The delivered paths that take their residual from this one. None stands for any."""
        return [path for path in self.profile.delivered if measured in (None, self.profile.residual_path(path))]


def observation_named(support: SupportingDays, name: str) -> Observation:
    """Whether it is used or left out."""
    return next(observation for day in support.days for observation in day.observations if observation.name == name)


def used_observations(support: SupportingDays, anomalies: Iterable[Anomaly]) -> dict[str, Observation]:
    """Those that the estimate rests on, by name, oldest first."""
    left_out = {name for anomaly in anomalies if anomaly.is_left_out for name in anomaly.measurements}
    every = (observation for day in support.days for observation in day.observations)
    counted = (obs for obs in every if not support.model.instrument.is_unavailable(obs.state, obs.time.date()))
    return {obs.name: obs for obs in counted if obs.name not in left_out}
