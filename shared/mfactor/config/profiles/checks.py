"""What is wrong with a profile whose keys all have the right type. Each problem starts with its key."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from mfactor.formats import auxiliary
from mfactor.formats.series.layout import counted_times
from mfactor.science.instrument.geometry import LightPath
from mfactor.science.instrument.profile import Profile, SeriesLayout

# Names become variables, columns, labels and folders.
_NAME = re.compile(r"[a-z][a-z0-9_]{0,30}")
_TAKEN = ("state", "orbit", "time", "pmd", "simulated", "gome", "earth_views", "fit", "pixel", "path", "surface")
# These limits catch a value in the wrong unit. A film is thin on the reference day, and an overcoat is no substrate.
MAX_REFERENCE_NM, MAX_OVERCOAT_NM = 100, 1000
# A smaller wavelength was given in micrometres, and a larger noise in per cent.
MIN_WAVELENGTH_NM, MAX_NOISE = 100, 0.2
# A spectrum needs enough lit pixels to be smoothed and aligned. The upper limit bounds the memory.
MIN_LIT_PIXELS, MAX_LIT_PIXELS = 64, 100_000
# Each band is fitted and checked by itself, at a cost that grows faster than their number.
MAX_BANDS = 1000
# Ten years: a mean over a whole mission.
MAX_AVERAGED_DAYS = 3650
EXPONENTS = "is 2 for the whole Sun, 1 for a strip of it, and 0 for a lamp or for data that are already at 1 AU"


def profile_problems(profile: Profile) -> Iterator[str]:
    """A later problem may follow from an earlier one, so take the first."""
    if (bands := sum(channel.is_band for channel in profile.channels)) > MAX_BANDS:
        yield (
            f"channels: {bands:,} bands are more than the limit of {MAX_BANDS:,}; describe neighbouring ones as a "
            "spectrum, with pixels and wavelength_polynomial"
        )
    named = {
        "archive": [profile.archive],
        "angles": profile.angles,
        "reference_thickness_nm": profile.surfaces,
        "paths": profile.paths,
    }
    for key, names in named.items():
        for name in (name for name in names if not _NAME.fullmatch(name) or name in _TAKEN):
            yield (
                f"{key}: {name!r} cannot be a name; use lower-case letters, digits and _, and none of "
                f"{', '.join(_TAKEN)}"
            )
    if profile.launch.tzinfo is None or profile.launch.date() > profile.reference_day:
        yield "launch: needs a zone, as in 2002-03-01T00:00:00Z, and must precede reference_day"
    if not profile.surfaces or not all(0 <= nm < MAX_REFERENCE_NM for nm in profile.reference_nm):
        yield f"reference_thickness_nm: needs each surface, with a thickness of 0 to {MAX_REFERENCE_NM} nm"
    if profile.smoothing_pixels < 1 or not profile.smoothing_pixels % 2:
        yield "smoothing_pixels: must be odd and positive"
    if not 0 < profile.mfactor_limits[0] < 1 < profile.mfactor_limits[1]:
        yield "mfactor_limits: must lie on either side of 1"
    if len(profile.wls_burn_days) not in (0, 2):
        yield "wls_burn_days: needs two days, or none"
    if profile.decontaminations and not profile.orbit:
        yield "decontaminations: orbit numbers need [orbit]; or give dates, as in [[2020-03-01, 2020-03-04]]"
    spans: Iterable[tuple[Any, Any]] = (*profile.decontaminations, *profile.decontamination_days)
    for first, last in (span for span in spans if span[0] > span[1]):
        yield f"decontaminations: {first} to {last} ends before it starts"
    if min(profile.cooling_orbits, profile.cooling_days) < 0:
        yield "cooling_orbits, cooling_days: must be 0 or more"
    if profile.cooling_orbits and profile.decontamination_days and not profile.cooling_days:
        yield "cooling_days: is needed for decontaminations by date, as cooling_orbits is for those by orbit"
    yield from _of_coatings(profile)
    yield from _of_channels(profile)
    for name, path in profile.paths.items():
        yield from (f"paths.{name}{problem}" for problem in _of_reflections(path, profile))
    yield from _of_states(profile)
    yield from _of_targets(profile)
    for name, path in profile.paths.items():
        yield from (f"paths.{name}{problem}" for problem in _of_delivery(name, path, profile))
    for number, layout in enumerate(profile.series):
        yield from (f"series[{number}]{problem}" for problem in _of_series(layout, profile))
    yield from _of_the_whole(profile)


def _of_coatings(profile: Profile) -> Iterator[str]:
    for surface, coating in profile.coatings.items():
        if surface not in profile.surfaces:
            yield f"coatings.{surface}: is not in reference_thickness_nm"
        if not 0 <= coating.overcoat_nm <= MAX_OVERCOAT_NM:
            yield f"coatings.{surface}.overcoat_nm: must be 0 to {MAX_OVERCOAT_NM:,} nm"
        for key, name in (("metal", coating.metal), ("overcoat", coating.overcoat)):
            if name is not None and not _NAME.fullmatch(name):
                yield f"coatings.{surface}.{key}: {name!r} cannot name a material; use lower-case letters, digits and _"
        if profile.delivery.envisat:
            yield f"coatings.{surface}: a version 8 file has one metal and one oxide; name those under [keydata]"


def _of_channels(profile: Profile) -> Iterator[str]:
    if [channel.number for channel in profile.channels] != list(range(1, max(len(profile.channels), 1) + 1)):
        yield "channels: need the numbers 1, 2 and so on, in order"
    for number, channel in enumerate(profile.channels):
        span, (first, last) = profile.pixels_of(channel), channel.check_pixels
        lit = channel.pixels - sum(channel.blind)
        if min(channel.blind) < 0 or not (MIN_LIT_PIXELS <= lit <= MAX_LIT_PIXELS or lit == channel.pixels == 1):
            yield (
                f"channels[{number}].pixels: a spectrum needs {MIN_LIT_PIXELS} to {MAX_LIT_PIXELS:,} that are not "
                "blind; give fewer as bands, as in bands_nm = [560, 660]"
            )
        wavelength = profile.nominal_wavelength_nm[span]
        is_monotonic = abs(np.sign(np.diff(wavelength)).sum()) == channel.pixels - 1
        if not (is_monotonic and wavelength.min() > MIN_WAVELENGTH_NM):
            yield (
                f"channels[{number}].wavelength_polynomial: must give wavelengths in nm that only rise or only fall, "
                "lowest order first"
            )
        if not span.start <= first <= last < span.stop:
            yield (
                f"channels[{number}].check_pixels: must lie within {span.start}-{span.stop - 1}, as pixels count "
                "through all channels"
            )
        if not channel.check_limit > 1:
            yield f"channels[{number}].check_limit: is a ratio, such as 1.05"
    if not any(channel.smoothed for channel in profile.channels):
        yield "channels: one at least must be smoothed, as the fit uses those"
    if not all(0 <= first <= last < profile.pixels for first, last in profile.fit_pixels):
        yield f"fit_pixels: must lie within 0-{profile.pixels - 1}"


def _of_reflections(path: LightPath, profile: Profile) -> Iterator[str]:
    if path.diffuser_angle not in (None, *profile.angles):
        yield f".diffuser_angle: {path.diffuser_angle!r} is not in angles"
    for number, reflection in enumerate(path.reflections):
        where = f".reflections[{number}]"
        if reflection.surface not in profile.surfaces:
            yield f"{where}.surface: {reflection.surface!r} is not in reference_thickness_nm"
        if (reflection.incidence is None) == (reflection.rule is None):
            yield f"{where}.incidence: give either this or a rule"
        if len(reflection.angles) != 2 * bool(reflection.rule) or (reflection.rule and reflection.turn_deg):
            yield f"{where}.angles: a rule needs two, and gives the turn itself"
        if isinstance(reflection.incidence, float) and not 0 <= reflection.incidence < 90:
            yield f"{where}.incidence: must be 0 to 90 degrees"
        for name in set(reflection.angle_names) - set(profile.angles):
            yield f"{where}.{'angles' if reflection.rule else 'incidence'}: {name!r} is not in angles"


def _of_states(profile: Profile) -> Iterator[str]:
    for number, state in enumerate(profile.states):
        if state.id < 0 or state.id in [other.id for other in profile.states[:number]]:
            yield f"states[{number}].id: must be a number of its own, 0 or more"
        if state.path not in profile.paths:
            yield f"states[{number}].path: {state.path!r} is not in paths"
        if state.source == "lamp" and state.distance_exponent:
            yield f"states[{number}].distance_exponent: {EXPONENTS}"
        if not 0 <= state.averaged_days <= MAX_AVERAGED_DAYS:
            yield f"states[{number}].averaged_days: must be 0 to {MAX_AVERAGED_DAYS:,}"
        if state.noise is not None and not (0 < state.noise < MAX_NOISE and profile.bands.any()):
            yield f"states[{number}].noise: is for bands, and is a relative 1 sigma such as 0.002"
        if state.every_days < 1:
            yield f"states[{number}].every_days: must be 1 or more"
        yield from (
            f"states[{number}]{problem}" for problem in _of_nominal(state.nominal, profile.paths[state.path], profile)
        )


def _of_targets(profile: Profile) -> Iterator[str]:
    for state in (state for state in profile.states if state.judges_only):
        yield f'state {state.id}: judges_only is for source = "earth"'
    for target in profile.targets:
        path = profile.paths.get(target.path)
        if target.id < 0 or [state.id for state in (*profile.states, *profile.targets)].count(target.id) > 1:
            yield f"state {target.id}: its id must be a number of its own, 0 or more"
        if not (path and path.product and path.swept_surfaces):
            yield f"state {target.id}: Earth views need a path that has a product and a scan, unlike {target.path!r}"
        if target.every_days < 1:
            yield f"state {target.id}: every_days must be 1 or more"
        if target.noise is not None and not 0 < target.noise < MAX_NOISE:
            yield f"state {target.id}: its noise is a relative 1 sigma such as 0.002"


def _of_nominal(nominal: dict[str, float], path: LightPath, profile: Profile) -> Iterator[str]:
    for name in set(nominal) - set(profile.angles):
        yield f".nominal.{name}: is not in angles"
    for name in set(path.angle_names(profile.angles)) - set(nominal):
        yield f".nominal.{name}: is missing"
    if problem := path.angle_problem(nominal):
        yield f".nominal: {problem}"


def _of_delivery(name: str, path: LightPath, profile: Profile) -> Iterator[str]:
    for source in path.residual_sources:
        if source not in profile.paths:
            yield f".residual_from: {source!r} is not in paths"
        elif len(path.residual_sources) > 1 and not (
            profile.states_of(source)
            and {r.surface for r in profile.paths[source].reflections} & {*path.swept_surfaces}
        ):
            yield f".residual_from: {source!r} must be measured, over a surface that this path's scan sweeps"
    if not profile.states_of(name):
        if not (path.product and path.residual_from):
            yield ": no state measures it, so it needs product and residual_from"
        yield from _of_nominal(path.nominal or {}, path, profile)
    elif path.residual_from or path.nominal:
        yield f".{'residual_from' if path.residual_from else 'nominal'}: is only for a path that no state measures"
    if path.product:
        states = profile.states_of(profile.residual_path(name))
        if not states or any(state.source != "sun" for state in states):
            yield (
                f".{'residual_from' if path.residual_from else 'product'}: a delivered residual must come from a "
                "path that sees the Sun"
            )
        if (
            not re.fullmatch(r"\w{1,31}", path.product, re.ASCII)
            or list(profile.delivered.values()).count(path.product) > 1
        ):
            yield ".product: must be a name of its own, of letters, digits and _"
    if path.precedes and path.precedes not in profile.measured:
        yield f".precedes: {path.precedes!r} is no measured path"
    if scan := path.scan:
        if scan.angle not in path.angle_names(profile.angles):
            yield f".scan.angle: no reflection of this path uses {scan.angle!r}"
        problem = path.angle_problem({scan.angle: scan.from_deg}) or path.angle_problem({scan.angle: scan.to_deg})
        if problem or not scan.from_deg < scan.to_deg:
            yield f".scan: {problem or 'from_deg must be less than to_deg'}"


def _of_series(layout: SeriesLayout, profile: Profile) -> Iterator[str]:
    states = [
        profile.state(number) for number in profile.state_ids if isinstance(layout.state, str) or number == layout.state
    ]
    if not states:
        yield f".state: {layout.state} is the id of no state"
    if (layout.q or layout.u) and not any(state.source == "earth" for state in states):
        yield '.q: q and u are for a state with source = "earth"'
    if layout.values == "mfactor" and all(state.source == "earth" for state in states):
        yield '.values: Earth views are a "signal"'
    if layout.values == "mfactor" and any(state.distance_exponent for state in states):
        yield ".values: m-factors are free of the Sun's distance, so their state needs distance_exponent = 0"
    if not isinstance(layout.columns, str) and not len(set(layout.columns)) == len(layout.columns) == profile.pixels:
        yield f".columns: needs a name of its own for each of the {profile.pixels:,} bands or pixels, in their order"
    for name in set(layout.angles) - set(profile.angles):
        yield f".angles.{name}: is not in angles"
    if layout.orbit and not profile.orbit:
        yield ".orbit: needs [orbit]"
    try:
        if layout.time_units:
            counted_times(layout.time_units)
    except ValueError as error:
        yield f".time_units: {error}"


def _of_the_whole(profile: Profile) -> Iterator[str]:
    rules = profile.delivery
    if not profile.delivered:
        yield "paths: none has a product, so nothing would be delivered"
    used = {reflection.surface for path in profile.paths.values() for reflection in path.reflections}
    for surface in set(profile.surfaces) - used:
        yield f"reference_thickness_nm.{surface}: no light path has this surface"
    if profile.earth_path not in profile.delivered:
        yield f"delivery.earth_path: {profile.earth_path!r} is not delivered"
    if not 0 <= rules.weekday <= 6:
        yield "delivery.weekday: is 0 for Monday to 6 for Sunday"
    if min(rules.calculated_days, rules.predicted_days + 1, rules.validity_days, rules.last_validity_days) < 1:
        yield "delivery: calculated_days, validity_days and last_validity_days must be 1 or more"
    is_sciamachy = profile.delivered == auxiliary.PRODUCTS and set(profile.surfaces) <= set(auxiliary.SLOTS)
    sizes = [channel.pixels for channel in profile.channels], len(profile.pmd_wavelength_nm)
    if rules.envisat and any(
        np.diff(profile.nominal_wavelength_nm[profile.pixels_of(c)][:2]) < 0 for c in profile.spectral_channels
    ):
        yield "delivery.envisat: those files need channels in rising wavelength; see reversed_in_products"
    if rules.envisat and not (
        is_sciamachy and sizes == ([auxiliary.CHANNEL_PIXELS] * auxiliary.CHANNELS, auxiliary.PMDS)
    ):
        yield (
            "delivery.envisat: those files need SCIAMACHY's channels, PMDs and products, and surfaces among "
            f"{', '.join(auxiliary.SLOTS)}"
        )
