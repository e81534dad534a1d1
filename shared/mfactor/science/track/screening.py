"""Fit a window, and take into it each outlier, step and ramp that its innovations clearly ask for (ATBD section 8)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.errors import MissingInputError
from mfactor.science import constants as const
from mfactor.science.inference.posterior import Posterior
from mfactor.science.model.changes import Change
from mfactor.science.model.epochs import Epochs
from mfactor.science.observe.mending import with_persistent_pixels
from mfactor.science.observe.observation import Observation
from mfactor.science.observe.repeats import Repeats
from mfactor.science.track.innovations import Candidate, Innovations, Kind
from mfactor.science.track.window import Windows


@dataclass(frozen=True)
class Anomaly:
    """An "outlier", a "stretch" and what is "frozen" are left out. Unusual "angles" that recur are kept.

    A change of a "source" or a flaw in a "reference" is taken out of the measurements. One of the "gain" or of a "film"
    goes into the correction. `log_signal` is its size by pixel, on its last day. It `is_open` if it reaches the
    newest measurement, and `rival` is another kind that explains the measurements about as well.
    """

    kind: Literal[Kind, "frozen", "angles"]
    state: int | None
    first_day: date
    last_day: date
    measurements: tuple[str, ...] = ()
    log_signal: Floats | None = field(default=None, compare=False)
    is_open: bool = False
    is_ramp: bool = False
    rival: Kind | None = None

    @property
    def is_step(self) -> bool:
        return self.kind in ("source", "gain", "film") and not self.is_ramp

    @property
    def is_left_out(self) -> bool:
        return self.kind in ("outlier", "stretch")


@dataclass(frozen=True, eq=False)
class Screened:
    """The `observations` are those in use, without the effects that the instrument model knows.

    `solutions` has the best first, and `changes` the declared ones and those that were found. `unscreened` is the
    size by pixel of a notable anomaly for which no round was left, and which is thus still in the estimate.
    """

    observations: list[Observation]
    anomalies: list[Anomaly]
    changes: list[Change]
    solutions: list[Posterior]
    unscreened: Floats | None = None


def screen(
    observations: Iterable[Observation], first: date, last: date, horizon_days: int, windows: Windows
) -> Screened:
    """The window has each day from `first` to `last`, but none further than the horizon from all measurements."""
    instrument, anomalies = windows.instrument, list[Anomaly]()
    counted = [obs for obs in observations if not instrument.is_unavailable(obs.state, obs.time.date())]
    sound = []
    for state in sorted({obs.state for obs in counted}):
        series = sorted((obs for obs in counted if obs.state == state), key=lambda obs: obs.time)
        sound += _with_usual_angles(_without_frozen(series, windows, anomalies), windows, anomalies)
    if not sound:
        raise MissingInputError("no measurement is usable")
    sound = with_persistent_pixels(sorted(sound, key=lambda obs: obs.time), instrument.profile)
    sound = windows.without_known_effects(sound)
    reach = sound[0].time.toordinal() - horizon_days, sound[-1].time.toordinal() + horizon_days
    epochs = windows.epochs(sound, np.arange(first.toordinal(), last.toordinal() + 1).clip(*reach).tolist())
    names, disturbed = np.full(epochs.state.shape, "", dtype=object), np.zeros(epochs.state.shape, dtype=bool)
    for observation in sound:
        names[epochs.place(observation)], disturbed[epochs.place(observation)] = (
            observation.name,
            instrument.is_disturbed(observation.orbit, observation.time.date()),
        )
    disturbed &= (epochs.measured & ~disturbed).any()
    epochs = epochs.without(disturbed)
    with np.errstate(all="ignore"):
        result = explained(epochs, windows)
    anomalies += [_anomaly(candidate, rival, epochs, names, windows) for candidate, rival in result.adopted]
    for outlier in (hit for hit in result.single_bins if is_notable(hit, epochs, windows)):
        # One that is as narrow as a particle hit is one, which cleaning has missed.
        size = np.abs(change := _by_pixel(outlier, sound, epochs, windows))
        if np.sum(size > size.max() / 2) > instrument.profile.smoothing_pixels:
            anomalies.append(replace(_anomaly(outlier, None, epochs, names, windows), log_signal=change))
    lacking = [(obs, result.left_out[:, *epochs.place(obs)]) for obs in sound]
    kept = [obs.lacking(windows.bins.covering(bins)) if bins.any() else obs for obs, bins in lacking if not bins.all()]
    changes = [*windows.declared, *result.changes]
    return Screened(kept, sorted(anomalies, key=lambda a: a.first_day), changes, result.solutions, result.unscreened)


@dataclass(eq=False)
class Explained:
    """`left_out` is by bin, epoch and path. `adopted` has each candidate that was taken in, with its rival.

    `in_the_ice` has the states whose reference departs in the infrared, which stays in the correction.
    """

    solutions: list[Posterior]
    left_out: Mask
    changes: list[Change] = field(default_factory=list)
    adopted: list[tuple[Candidate, Kind | None]] = field(default_factory=list)
    single_bins: list[Candidate] = field(default_factory=list)
    in_the_ice: set[int | None] = field(default_factory=set)
    unscreened: Floats | None = None

    def forget_references(self) -> None:
        """An outlier may have feigned a state's flawed reference. A real one is found again."""
        self.changes = [change for change in self.changes if change.first_day > date.min.toordinal()]
        self.adopted = [(c, rival) for c, rival in self.adopted if c.kind != "reference" or c.state is None]
        self.in_the_ice &= {None}


def explained(epochs: Epochs, windows: Windows) -> Explained:
    """An outlier in one bin of a spectrum costs only that bin, and is among the `single_bins`."""
    result = Explained(windows.solutions(epochs), np.zeros(epochs.value.shape, dtype=bool))
    growth = windows.profile.ultraviolet_growth(windows.bins.centre_nm)
    for rounds_left in range(const.SCREENING_ROUNDS, -1, -1):
        innovations = Innovations(result.solutions[0], windows.bins, has_levels=bool(windows.learned))
        clear = innovations.clear(const.CLEAR_LOG_ODDS, const.SMALLEST_ANOMALY * growth)
        # What cannot be taken out would come first in every round, and hide all else.
        if not (clear := [c for c in clear if not (c.state in result.in_the_ice and _is_in_the_ice(c, windows))]):
            break
        if not rounds_left:
            notable = (windows.bins.to_pixels(c.size) for c in clear if is_notable(c, epochs, windows))
            result.unscreened = next(notable, None)
            break
        hits = []
        for candidate in _outliers(clear) if clear[0].kind == "outlier" else clear[:1]:
            bins = candidate.modes.any(axis=0)
            if candidate.kind == "outlier" and bins.sum() == 1 and windows.bins.counts[bins].min() > 1:
                result.left_out[bins] |= _members(candidate, epochs)
                hits.append(int(bins.argmax()))
                result.single_bins.append(candidate)
                continue
            rivals = (c for c in clear if c.kind != candidate.kind)
            rival = next((c.kind for c in rivals if 0 <= candidate.log_odds - c.log_odds < const.RIVAL_LOG_ODDS), None)
            if candidate.kind in ("outlier", "stretch") or is_notable(candidate, epochs, windows):
                result.adopted.append((candidate, rival))
            if candidate.kind in ("outlier", "stretch"):
                result.left_out |= _members(candidate, epochs)
                result.forget_references()
            else:
                # The ice differs between the paths, so they cannot judge each other's reference there.
                is_judged = ~windows.bins.infrared | (candidate.kind != "reference")
                result.changes.append(_change(replace(candidate, modes=candidate.modes * is_judged), epochs))
                result.in_the_ice |= {candidate.state} if _is_in_the_ice(candidate, windows) else set()
        if not (kept := epochs.without(result.left_out)).present.any():
            result.left_out[:], result.adopted = False, []  # Nothing else is there to outvote it.
            break
        result.solutions = windows.solutions(kept, result.changes, result.solutions)
        if all(c.kind == "outlier" and np.abs(c.size).argmax() in hits for c in clear):
            break
    return result


def _is_in_the_ice(candidate: Candidate, windows: Windows) -> bool:
    """Whether it is a reference's flaw that is nowhere larger than in the infrared."""
    size = np.abs(candidate.size)
    return candidate.kind == "reference" and size[windows.bins.infrared].max(initial=0.0) >= size.max()


def is_notable(candidate: Candidate, epochs: Epochs, windows: Windows) -> bool:
    """The others are the long tails of the process noise: a film's new rate, returning ice, a lamp's own spectrum."""
    bins, profile = windows.bins, windows.profile
    if candidate.kind == "film" and candidate.is_ramp:
        return False
    if (
        candidate.kind == "reference"
        and candidate.state is not None
        and profile.state(candidate.state).source == "lamp"
    ):
        return False
    checked = const.NOTABLE_FILM if candidate.kind == "film" else const.NOTABLE
    least = np.where(bins.unchecked, const.NOTABLE_UNCHECKED * profile.ultraviolet_growth(bins.centre_nm), checked)
    ages = (epochs.days[candidate.first] - c.first_day for c in windows.declared if c.kind == "decontamination")
    is_ice = bins.infrared & (candidate.is_ramp and any(0 <= days <= const.ICE_SETTLING_DAYS for days in ages))
    return bool(((np.abs(candidate.size) > least) & ~is_ice).any())


def _by_pixel(outlier: Candidate, observations: Sequence[Observation], epochs: Epochs, windows: Windows) -> Floats:
    """Its size within its bins, beside the state's nearest measurement."""
    day, profile = epochs.days[outlier.first], windows.profile
    series = (obs for obs in observations if obs.state == outlier.state)
    nearest, *others = sorted(series, key=lambda obs: abs(obs.time.toordinal() - day))
    if not others:
        return windows.bins.to_pixels(outlier.size)
    change = nearest.log_response(profile) - others[0].log_response(profile)
    within = windows.bins.covering(np.abs(outlier.modes).sum(axis=0) > 0)
    # The rest of its channel has the same jitter, and the same change of the ice.
    beside = np.isin(profile.channel_number, profile.channel_number[within]) & ~within & np.isfinite(change)
    return np.nan_to_num(change - np.nanmedian(change[beside] if beside.any() else change)) * within


def _outliers(clear: Sequence[Candidate]) -> list[Candidate]:
    """Those that can be taken in at once."""
    large = [c for c in clear if c.kind == "outlier" and c.log_odds > const.OUTLIER_SHARE * clear[0].log_odds]
    return [c for c in large if not any(_overlap(c, other) and other.log_odds > c.log_odds for other in clear)]


def _overlap(outlier: Candidate, other: Candidate) -> bool:
    """Whether the other would take up some of the same misfit: a neighbour in time, or what lasts over it."""
    is_near = other.first - 1 <= outlier.first <= other.last + 1
    return other.kind == "outlier" and is_near and (other.state == outlier.state or other.first == outlier.first)


def _members(candidate: Candidate, epochs: Epochs) -> Mask:
    numbers = np.arange(epochs.days.size)[:, None]
    of_state = epochs.counted & (candidate.state is None or epochs.state == candidate.state)
    return of_state & (candidate.first <= numbers) & (numbers <= candidate.last)


def _change(candidate: Candidate, epochs: Epochs) -> Change:
    if candidate.kind == "reference" and candidate.state is None:
        modes = const.ROOM * np.abs(candidate.size).max() * np.eye(candidate.size.size)
        return Change("gain", epochs.profile.reference_day.toordinal() + 1.0, modes=modes)
    first_day = float(date.min.toordinal()) if candidate.kind == "reference" else float(epochs.days[candidate.first])
    ramp_days = (epochs.days[candidate.last] - (first_day - 1)) * candidate.is_ramp
    if candidate.kind == "film":
        return Change("film", first_day - candidate.is_ramp, ramp_days=float(ramp_days))
    kind: Literal["gain", "source"] = "gain" if candidate.state is None else "source"
    return Change(kind, first_day - candidate.is_ramp, candidate.state, float(ramp_days), const.ROOM * candidate.modes)


def _anomaly(candidate: Candidate, rival: Kind | None, epochs: Epochs, names: Floats, windows: Windows) -> Anomaly:
    members = _members(candidate, epochs)
    first, last = (date.fromordinal(int(epochs.days[number])) for number in (candidate.first, candidate.last))
    is_open = not _members(replace(candidate, first=candidate.last + 1, last=epochs.days.size), epochs).any()
    return Anomaly(
        candidate.kind, candidate.state, first, last, tuple(names[members]), windows.bins.to_pixels(candidate.size),
        is_open, candidate.is_ramp, rival,
    )  # fmt: skip


def _with_usual_angles(series: Sequence[Observation], windows: Windows, anomalies: list[Anomaly]) -> list[Observation]:
    """If most are unusual, the fault may lie with the table of the usual ones."""
    unusual = [obs for obs in series if windows.model.instrument.unusual_angles(obs.state, obs.angles)]
    if 2 * len(unusual) > len(series):
        anomalies.append(_of("angles", unusual, series))
        return list(series)
    anomalies += [_of("outlier", [obs], series) for obs in unusual]
    return [obs for obs in series if obs not in unusual]


def _without_frozen(series: Sequence[Observation], windows: Windows, anomalies: list[Anomaly]) -> list[Observation]:
    """The channels that are frozen count as missing."""
    profile, repeats = windows.profile, Repeats(windows.model)
    frozen = np.zeros((len(series), len(profile.channels)), dtype=bool)
    for number, run in enumerate(map(repeats.frozen, series)):
        frozen[: number + 1] |= np.arange(number, -1, -1)[:, None] < run
    if repeating := [obs for obs, channels in zip(series, frozen, strict=True) if channels.any()]:
        where = np.where(profile.by_pixel(1.0 * frozen.max(axis=0)) > 0, 0.0, np.nan)
        anomalies.append(replace(_of("frozen", repeating, series), log_signal=where))
    return [
        obs.lacking(profile.by_pixel(channels) > 0) if channels.any() else obs
        for obs, channels in zip(series, frozen, strict=True)
        if not channels.all()
    ]


def _of(
    kind: Literal["outlier", "frozen", "angles"], members: Sequence[Observation], series: Sequence[Observation]
) -> Anomaly:
    names = tuple(observation.name for observation in members)
    return Anomaly(
        kind,
        members[0].state,
        members[0].time.date(),
        members[-1].time.date(),
        names,
        is_open=members[-1] is series[-1],
    )
