"""A week whose measurements, fits and delivered values a test writes down itself. A check then takes milliseconds."""

import tempfile
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from mfactor.archive.deliveries import delivery_name
from mfactor.archive.measurements import Entry
from mfactor.archive.report import REPORT, Baseline
from mfactor.archive.results import Job
from mfactor.config.settings import DeliverySettings
from mfactor.conversion import to_json
from mfactor.pipeline.gate.draft import draft
from mfactor.pipeline.gate.evidence import Evidence, used_observations
from mfactor.pipeline.gate.limits import Limits
from mfactor.pipeline.gate.processor import Processor
from mfactor.pipeline.monitors.history import Method, Outlook, Plan, SupportingDays
from mfactor.science.instrument.options import FitOptions, Priors, TimelineOptions
from mfactor.science.model.day import ScannerDay
from mfactor.science.model.fit import Fit
from mfactor.science.model.scan import SCAN_ANGLES, uncertainty_grid_nm
from mfactor.science.observe.observation import NOISE_STEP_PIXELS, Cleaning, Observation
from mfactor.science.observe.scanner import ScannerModel
from mfactor.science.track.doubt import Doubt
from mfactor.science.track.screening import Anomaly
from mfactor.science.track.values import DayValues, PathValues, Thickness, Uncertainty
from mfactor.simulation.case import write_key_data
from mfactor.simulation.spectrometer import Simulator
from mfactor.simulation.truth import Truth
from miniature import DAY, channels_text, profile_head
from support import open_workspace

PIXEL = np.arange(320)
CHANNEL = PIXEL // 64 + 1
# Pixels at 270, 752 and 1,984 nm, where the gate's limits are 7.6, 1.5 and 1.5 %. The last is judged by its block.
ULTRAVIOLET, RED, INFRARED = 20, 230, 300
# The first three overlap. Pixels 0 and 1 are blind, and the checked ones of channel 1 are 8 to 55.
_CHANNELS = (
    (250, 1, 1.05, "check_pixels = [8, 55]"),
    (290, 1, 1.02, ""),
    (320, 2, 1.01, ""),
    (600, 4, 1.01, ""),
    (1940, 1, 1.01, "smoothed = false\ncheck_median = true"),
)
_ONE_MIRROR = """
name = "One mirror"
launch = 2002-03-01T00:00:00Z
reference_day = 2003-08-11
angles = ["scan_angle"]
reference_thickness_nm = { mirror = 0.5 }
delivery = { weekday = 0 }
[paths.sun]
reflections = [{ surface = "mirror", incidence = 30 }]
[paths.earth]
product = "M_EARTH"
residual_from = "sun"
nominal = { scan_angle = 45 }
scan = { angle = "scan_angle", from_deg = 30, to_deg = 60 }
reflections = [{ surface = "mirror", incidence = "scan_angle" }]
[[states]]
id = 1
name = "Sun"
path = "sun"
source = "sun"
distance_exponent = 2
"""
_PROFILES = {
    "four paths": lambda: profile_head() + channels_text(64, _CHANNELS),
    "one mirror": lambda: _ONE_MIRROR + channels_text(64, _CHANNELS),
    "bands": lambda: _ONE_MIRROR + "noise = 1e-9\n[[channels]]\nbands_nm = [400, 500, 600]\ncheck_limit = 1.02\n",
}
# The 1 sigma that every delivered day states, in all, across the scan, and of what is random.
TOTAL, SCAN, RANDOM = 0.001, 0.0005, 0.0008
NOTES_LIMITS = 0.2, 5.0


def day(offset):
    return DAY + timedelta(days=offset)


def at(pixels, value, elsewhere=1.0):
    values = np.full(PIXEL.size, elsewhere, dtype=float)
    values[pixels] = value
    return values


def write_instrument(folder, kind="four paths", changes=()):
    """With every pixel sound, and no etalon. `changes` are pairs of texts to replace in the profile."""
    text = _PROFILES[kind]()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "constructed.toml").write_text(text)
    instrument = write_key_data(folder, seed=1, profile_file=folder / "constructed.toml")
    bad = replace(instrument.keydata.bad_pixels, intervals=())
    keydata = replace(instrument.keydata, bad_pixels=bad, etalon=np.ones(instrument.profile.pixels))
    first, *others = instrument.profile.channels
    channels = (first if first.is_band else replace(first, blind=(2, 0)), *others)
    return replace(instrument, profile=replace(instrument.profile, channels=channels), keydata=keydata)


@cache
def model_of(kind="four paths", *changes):
    with tempfile.TemporaryDirectory() as folder:
        instrument = write_instrument(Path(folder), kind, changes)
    simulator, profile = Simulator(Truth(instrument), noise=1e-5), instrument.profile
    references = {state.id: simulator.measure(state, profile.reference_day) for state in profile.states}
    # At the nominal angles, as all constructed measurements are.
    return ScannerModel(instrument, {state: replace(m, angles_deg={}) for state, m in references.items()})


@dataclass(frozen=True, eq=False)
class _Plan(Plan):
    week: "Week" = field(repr=False)

    def compute(self):
        return self.week.outlook


class Week:
    """Days count from the delivery day. All m-factors are 1, measured daily for four weeks and fitted weekly."""

    def __init__(self, kind="four paths", *changes):
        self.model = model_of(kind, *changes)
        self.profile, self.settings, self.method = self.model.instrument.profile, DeliverySettings(), "robust"
        self.observations, self.fits, self.refused, self.given_up, self.simulated = {}, {}, {}, [], True
        self.priors = Priors()
        self.outlook, self.before = self.sound_outlook(), self.values(-7)
        self.baseline, self.since, self.accepted_until = Baseline(day(-7), "published", "last"), day(-14), date.min
        for offset in range(-27, 1):
            for path in self.profile.measured:
                self.measure(path, offset)
        for offset in range(-21, 1, 7):
            self.fit(offset)

    def __getitem__(self, offset):
        return self.outlook.days[offset + 6]

    def sound_outlook(self):
        return Outlook(self.values(-7), tuple(map(self.values, range(-6, 8))), self.profile.reference_day)

    def values(self, offset):
        profile, source, paths = self.profile, "meas." if offset <= 0 else "pred.", {}
        for path in profile.delivered:
            shape = len(profile.scan(path, SCAN_ANGLES)), uncertainty_grid_nm(profile).size
            stated = Uncertainty(
                np.full(shape, SCAN), np.full(shape, TOTAL), np.full(shape, RANDOM), np.zeros((0, *shape))
            )
            ones = np.ones((2, profile.pixels))
            paths[path] = PathValues(source, 0, max(offset, 0), profile.path_angles(path), *ones, stated)
        nm = profile.reference_nm
        return DayValues(day(offset), Thickness(source, 0, max(offset, 0), nm.copy(), 0 * nm), paths, np.zeros(0))

    def observation(self, path, offset, mfactor=1.0, noise=0.0, hits=None, **more):
        """`hits` has the excess of each mended pixel."""
        profile, state, hits = self.profile, self.profile.states_of(path)[0], hits or {}
        time = datetime.combine(day(offset), state.time_utc, UTC)
        noises = np.full(-(-profile.pixels // NOISE_STEP_PIXELS), noise)
        cleaning = Cleaning(np.zeros(0), np.array(list(hits), dtype=int), np.array(list(hits.values())), noises)
        mfactors, angles = mfactor * np.ones(profile.pixels), profile.nominal_angles(state)
        return replace(
            Observation(path, state.id, profile.orbit_at(time), time, angles, mfactors, None, None, cleaning), **more
        )

    def measure(self, path, offset, mfactor=1.0, **more):
        self.observations[offset, path] = self.observation(path, offset, mfactor, **more)
        return self.observations[offset, path]

    def drop(self, path, offsets):
        for offset in offsets:
            del self.observations[offset, path]

    def refuse(self, path, offset):
        """A measurement that has come, and cannot be divided by its reference."""
        self.observations.pop((offset, path), None)
        self.refused.setdefault(offset, []).append(name := self.observation(path, offset).name)
        return name

    def fit(self, offset, chi_square=1.0, failure=None):
        nm = tuple(self.profile.reference_nm)
        self.fits[offset] = Fit(nm, (0.0,) * len(nm), nm, chi_square, 0.0, 100, 1, True, failure)

    def flag(self, kind, path, first, last=0, factor=None, **more):
        """What the screening has found in a path, or with None in all. It is open if it reaches the delivery day."""
        own = [o for (n, p), o in sorted(self.observations.items()) if path in (None, p) and first <= n <= last]
        size = None if factor is None else np.log(factor * np.ones(self.profile.pixels))
        names, state = tuple(o.name for o in own), path and own[0].state
        found = Anomaly(kind, state, day(first), day(last), names, size, **({"is_open": last == 0} | more))
        self.outlook = replace(self.outlook, anomalies=(*self.outlook.anomalies, found))
        return found

    def doubt(self, suspect=None, log_signal=None):
        self.outlook = replace(self.outlook, doubt=Doubt(suspect, "a doubt", log_signal))

    def by_the_note(self):
        """With its method, which clips the m-factors."""
        self.method, self.profile = "note", replace(self.profile, mfactor_limits=NOTES_LIMITS)
        self.model = replace(self.model, instrument=replace(self.model.instrument, profile=self.profile))
        return self

    def with_keydata(self, **tables):
        instrument = replace(self.model.instrument, keydata=replace(self.model.instrument.keydata, **tables))
        self.model = replace(self.model, instrument=instrument)

    def with_model(self, **fields):
        """An instrument model that has these fields, and leaves the optics as the tables have them."""
        self.with_keydata(instrument_model=SimpleNamespace(optics=lambda tables, _: tables, **fields))

    def with_stand_ins(self, *names):
        origins = self.model.instrument.keydata.origins
        self.with_keydata(origins=tuple(replace(origin, stand_in=origin.name in names) for origin in origins))

    def scanner_day(self, offset):
        own = (self.observations.get((offset, path)) for path in self.profile.measured)
        refusals = tuple(f"{name} is too bright" for name in self.refused.get(offset, ()))
        return ScannerDay(day(offset), tuple(filter(None, own)), self.fits.get(offset), refusals, (), self.simulated)

    @property
    def reference_ids(self):
        return [_reference_id(reference) for reference in self.model.references.values()]

    @property
    def plan(self):
        days = list(map(self.scanner_day, sorted({offset for offset, _ in self.observations} | self.fits.keys())))
        basis = {"references": " ".join(self.reference_ids)}
        names = {d.day: [*(o.name for o in d.observations), *self.refused.get((d.day - DAY).days, ())] for d in days}
        jobs = [Job("scanner", when, tuple(f"{name}_{0:016}" for name in own), basis) for when, own in names.items()]
        method = Method(FitOptions(self.method), self.priors, TimelineOptions())
        support = SupportingDays(self.model, method, day(-7), day(7), days, jobs, self.given_up)
        return _Plan(DAY, DAY, support, Job("outlook", DAY, (), {}), self)

    @property
    def evidence(self):
        processor = Processor(self.model, None, None)
        days, before = list(map(processor.of_values, self.outlook.days)), processor.of_values(self.before)
        observations = used_observations((plan := self.plan).support, self.outlook.anomalies)
        limits = Limits(observations.values(), self.model.instrument.profile, self.settings.correction_limit_factor)
        return Evidence(
            plan, self.outlook, observations, limits, days, self.baseline, before, processor, self.settings, None,
            self.since, self.accepted_until,
        )  # fmt: skip


@cache
def _reference_id(reference):
    return Entry.of(reference).id


class Directory:
    """A data directory for constructed weeks. Its archive is empty."""

    def __init__(self, home, sound=None):
        self.home, self.workspace, self.sound = home, open_workspace(home), sound

    def draft(self, week):
        return draft(self.workspace, week.plan, week.outlook)

    def store(self, week=None, offset=0, status="published", **provenance):
        """As the delivery of so many days later. Without a `week`, it is the `sound` draft."""
        made = self.draft(week) if week else self.sound
        time, shift = self.workspace.deliveries.next_processing_time(), timedelta(days=offset)
        provenance = {"data_until": day(offset), "configuration": self.workspace.in_force.digest} | provenance
        report = replace(
            made.report,
            name=delivery_name(day(offset), time),
            day=day(offset),
            status=status,
            days=tuple(replace(entry, date=entry.date + shift) for entry in made.report.days),
            provenance=replace(made.report.provenance, **provenance),
        )
        folder = (self.workspace.home.held if status == "held" else self.workspace.home.deliveries) / report.name
        (folder / "nc").mkdir(parents=True)
        for name, data in (made.files | {REPORT: to_json(report).encode()}).items():
            (folder / name).write_bytes(data)
        return report


def place(harm):
    """Its path, its wavelength and its day."""
    return harm.path, harm.wavelength_nm, harm.day and (harm.day - DAY).days
