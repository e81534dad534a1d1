"""The analysis of one calibration orbit by itself."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from mfactor.science.gome.dark import DarkModel, dark_model, mean_and_scatter
from mfactor.science.gome.diffuser import dark_corrected, reflectivity
from mfactor.science.gome.orbit import MODES, Exposure, GomeChannel, GomeOrbit, GomeProfile, exposures

# A healthy lamp is steady to about a per cent, so a readout this far below the others shows that it failed.
LAMP_DROP = 0.8
# The lamp is watched at pixels this far above the dark, where noise is a twentieth of the light or less.
BRIGHT_SIGMAS = 20


@dataclass(frozen=True)
class ChannelResult:
    """A quantity that could not be determined is None, and `problems` says why."""

    channel: int
    leakage_bu_per_s: float | None = None
    leakage_noise_bu_per_s: float | None = None
    offset_bu: float | None = None
    offset_noise_bu: float | None = None
    reflectivity: float | None = None
    reflectivity_uncertainty: float | None = None
    lines: int = 0
    lamp_bu_per_s: float | None = None
    problems: tuple[str, ...] = ()


@dataclass(frozen=True)
class OrbitResult:
    """An orbit with a `lamp_failure` has no reflectivity."""

    orbit: int
    time: datetime
    channels: tuple[ChannelResult, ...]
    lamp_failure: str | None
    simulated: bool

    def with_lamp_failure(self, reason: str) -> "OrbitResult":
        channels = (replace(c, reflectivity=None, reflectivity_uncertainty=None, lines=0) for c in self.channels)
        return replace(self, channels=tuple(channels), lamp_failure=reason)

    def notices(self) -> list[str]:
        channels: dict[str, list[str]] = {}
        for channel in self.channels:
            for problem in channel.problems:
                channels.setdefault(problem, []).append(str(channel.channel))
        failure = [f"orbit {self.orbit}: lamp failure: {self.lamp_failure}"] if self.lamp_failure else []
        return failure + [f"orbit {self.orbit}, channel {', '.join(c)}: {problem}" for problem, c in channels.items()]


def analyse_orbit(orbit: GomeOrbit, profile: GomeProfile) -> OrbitResult:
    result = OrbitResult(
        orbit.orbit, orbit.time, tuple(_channel(orbit, c, profile) for c in profile.channels), None, orbit.simulated
    )
    if orbit.orbit in profile.lamp_failure_orbits:
        return result.with_lamp_failure("listed in the profile")
    if _lamp_went_out(orbit, profile):
        return result.with_lamp_failure("its light drops between readouts")
    return result


def _channel(orbit: GomeOrbit, channel: GomeChannel, profile: GomeProfile) -> ChannelResult:
    darks = exposures(orbit, channel.number, "dark", profile)
    model = dark_model([dark for dark in darks if channel.is_valid(dark.time_s)])
    if model:
        result = ChannelResult(
            channel.number, *mean_and_scatter(model.leakage_bu_per_s), *mean_and_scatter(model.offset_bu)
        )
    else:
        result = ChannelResult(
            channel.number, problems=("too few valid integration times for the dark signal; two are needed",)
        )
    return _with_diffuser(result, orbit, channel, darks, model, profile)


def _with_diffuser(
    result: ChannelResult,
    orbit: GomeOrbit,
    channel: GomeChannel,
    darks: list[Exposure],
    model: DarkModel | None,
    profile: GomeProfile,
) -> ChannelResult:
    def lacking(problem: str) -> ChannelResult:
        return replace(result, problems=(*result.problems, problem))

    rates = []
    for mode in MODES[1:]:
        if not (lit := exposures(orbit, channel.number, mode, profile)):
            return lacking(f"no {mode} exposure")
        rates.append([rate for lamp in lit if (rate := dark_corrected(lamp, darks, model, channel))])
        if not rates[-1]:
            return lacking(f"no dark for the {mode} exposure of {', '.join(f'{lamp.time_s:g}' for lamp in lit)} s")
    offsets = np.arange(-profile.line_half_width_pixels, profile.line_half_width_pixels + 1)
    lines = [
        np.unique(np.clip(round(pixel) + offsets, 0, profile.channel_pixels - 1)) for _, pixel in channel.lamp_lines
    ]
    if not (measured := reflectivity(rates[0], rates[1], lines)):
        return lacking("no usable line: none is above the dark plus three standard deviations")
    return replace(
        result,
        reflectivity=measured.value,
        reflectivity_uncertainty=measured.uncertainty,
        lines=measured.lines,
        lamp_bu_per_s=measured.lamp_bu_per_s,
    )


def _lamp_went_out(orbit: GomeOrbit, profile: GomeProfile) -> bool:
    """Compare the readouts of each lamp exposure at its bright pixels, where noise cannot do this."""
    for channel in profile.channels:
        darks = exposures(orbit, channel.number, "dark", profile)
        for mode in MODES[1:]:
            for lamp in exposures(orbit, channel.number, mode, profile):
                dark = min(darks, key=lambda dark: abs(dark.time_s - lamp.time_s), default=None)
                if (
                    dark is None
                    or not (bright := lamp.mean_bu - dark.mean_bu > BRIGHT_SIGMAS * np.sqrt(dark.pooled_variance)).any()
                ):
                    continue
                rows = (
                    (orbit.channel == channel.number)
                    & (orbit.mode == MODES.index(mode))
                    & (orbit.integration_s == lamp.time_s)
                )
                rows &= bright[orbit.pixel] & np.isfinite(orbit.signal_bu)
                pixel, (_, readout) = orbit.pixel[rows], np.unique(orbit.readout[rows], return_inverse=True)
                light, mean_light = (
                    np.bincount(readout, signal - dark.mean_bu[pixel])
                    for signal in (orbit.signal_bu[rows], lamp.mean_bu[pixel])
                )
                if (light / mean_light).min() < LAMP_DROP * (light / mean_light).max():
                    return True
    return False
