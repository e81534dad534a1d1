"""Mean spectra from a level 1c product (Bramstedt 2014, section 2.3)."""

from typing import Any

import numpy as np

from mfactor.arrays import Floats
from mfactor.errors import InputError
from mfactor.formats.auxiliary import CHANNEL_PIXELS, rising_order
from mfactor.formats.envisat import header_integer, product_type, read_product
from mfactor.formats.level1c import layout, records
from mfactor.formats.level1c.angles import scanner_angles
from mfactor.formats.source import Source
from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile, State

SIMULATED_CENTRE = "SIM"
# More than a day, so only a damaged record has it.
MAX_EXPOSURE_S = 1e5
# A channel is saturated if this share of its pixels lies within the margin of the product's saturation level.
SATURATED_SHARE, SATURATION_MARGIN = 0.05, 0.05
# With this share above the margin, the stated level is not one that clips the counts.
ABOVE_SATURATION_SHARE = 0.01
# A channel with a smaller share of its pixels lacks more than its blind clusters.
MIN_EXTRACTED_SHARE = 0.9
# A smaller overlap of a readout with the window is rounding.
MIN_OVERLAP = 1e-12


def is_level1(source: Source) -> bool:
    return product_type(source) in layout.PRODUCT_TYPES


def read_level1c(source: Source, profile: Profile) -> list[Measurement | InputError]:
    """A state that cannot be used gives its error in its place, so that it does not cost the others."""
    product = read_product(source, str(product_type(source)))
    records.check_calibration(source, product)
    orbit = header_integer(source, product.header, "ABS_ORBIT")
    parameters = records.instrument_parameters(source, product)
    known = sorted(state.id for state in profile.states if state.readouts)
    results: list[Measurement | InputError] = []
    for execution in records.states_with_records(source, product, set(known)):
        state = profile.state(int(execution.entry["state"]))
        try:
            with np.errstate(all="ignore"):
                fields = _mean_spectrum(execution, state, parameters, profile)
            time = layout.to_datetime(execution.entry["time"])
            simulated = product.header.get("PROC_CENTER") == SIMULATED_CENTRE
            name = f"{source.name} (state {state.id})"
            results.append(Measurement(state.id, orbit, time, **fields, simulated=simulated, source=name))
        except (ValueError, OverflowError) as error:
            results.append(source.error(f"state {state.id}: {error}", code=getattr(error, "code", None)))
    if not results:
        raise source.error(
            f"has no data of the states {known}; extract it with the monitoring and occultation data", code="no_states"
        )
    return results


def _mean_spectrum(execution: records.StateRecords, state: State, parameters: Any, profile: Profile) -> dict[str, Any]:
    clusters = {int(cluster["id"]): cluster for cluster in execution.entry["cluster"][: execution.entry["clusters"]]}
    finest = max(execution.spectra, key=lambda record: len(record["geo"]))
    is_nominal = len(finest["geo"]) == state.readouts
    wavelength, signal, error, counts = np.full((4, profile.pixels), np.nan)
    window = 0.0, 1.0
    for record in execution.spectra:
        cluster = clusters.get(int(record["head"]["cluster"]))
        if cluster is None or not 1 <= cluster["channel"] <= len(profile.channels):
            raise ValueError(f"cluster {record['head']['cluster']} is not described in STATES")
        if record["head"]["radiance"]:
            raise ValueError("its signal is in radiance units; extract it again without radiometric calibration")
        exposure_s = float(cluster["pet"]) * int(cluster["coadd"])
        if not 0 < exposure_s < MAX_EXPOSURE_S:
            raise ValueError(f"cluster {cluster['id']} has an exposure of {exposure_s:g} s")
        # Pixel numbers may count through the detector or within the channel.
        pixels = (int(cluster["channel"]) - 1) * CHANNEL_PIXELS + record["pixel"] % CHANNEL_PIXELS
        if not np.isnan(wavelength[pixels]).all() or np.unique(pixels).size < pixels.size:
            raise ValueError(f"cluster {cluster['id']} repeats pixels")
        readouts = _window(state, len(record["signal"]), cluster, execution.entry, is_nominal)
        window = readouts if record is finest else window
        used, weights = _weights(readouts, len(record["signal"]))
        wavelength[pixels] = record["wavelength"]
        mean = weights @ record["signal"][used].astype(float)
        signal[pixels], counts[pixels] = mean / exposure_s, mean / int(cluster["coadd"])
        error[pixels] = np.sqrt(weights**2 @ np.square(record["error"][used].astype(float))) / exposure_s
    if parameters is not None:
        _check_saturation(counts, parameters["saturation"], profile)
    _check_extraction(wavelength)
    order = rising_order(wavelength)
    known = (wavelength[order] > 0) & np.isfinite(wavelength[order])
    return {
        "wavelength_nm": np.where(known, wavelength[order], profile.nominal_wavelength_nm),
        "signal": np.where(known, signal[order], np.nan),
        "error": error[order] if np.any(error > 0) else None,
        "pmd": None if execution.pmd is None else _mean(execution.pmd, window),
        # Without the zero offsets the positions say nothing, and the nominal angles stand in.
        "angles_deg": {} if parameters is None else _angles(finest["geo"], state, parameters, window, profile),
    }


def _window(state: State, count: int, cluster: Any, entry: Any, is_nominal: bool) -> tuple[float, float]:
    """The readouts of table 2.1 as a part of this cluster's.

    Their count cannot tell a state that was cut short from a longer integration, but the time that they span can.
    """
    (first, last), spanned = state.readouts_used, float(state.readouts)
    if not is_nominal:
        sixteenths = count * int(cluster["readout_interval"]) or int(entry["duration"])
        if not (sixteenths and state.id in layout.READOUT_INTERVAL):
            raise ValueError(f"it has {count} readouts instead of {state.readouts}, and no times to place them by")
        spanned = sixteenths / layout.READOUT_INTERVAL[state.id]
        if spanned <= last:
            raise InputError(
                f"it was cut short after {sixteenths / 16:g} s, where readouts {first}-{last} of "
                f"{state.readouts} are needed",
                code="cut_short",
            )
    return first / spanned, (last + 1) / spanned


def _weights(window: tuple[float, float], count: int) -> tuple[np.ndarray, Floats]:
    """The readouts that overlap the window, and the share of each."""
    overlap = np.diff(np.clip(np.arange(count + 1) / count, *window))
    used = np.flatnonzero(overlap > MIN_OVERLAP)
    return used, overlap[used] / overlap[used].sum()


def _mean(values: np.ndarray, window: tuple[float, float]) -> Floats:
    used, weights = _weights(window, len(values))
    return weights @ values[used].astype(float)


def _angles(geo: Any, state: State, parameters: Any, window: tuple[float, float], profile: Profile) -> dict[str, float]:
    zero = {name: float(parameters[name]) for name in ("alpha0_esm", "alpha0_asm")}
    named = scanner_angles(state, zero, {name: float(_mean(geo[name], window)) for name in geo.dtype.names[:3]})
    return {name: named[name] for name in profile.paths[state.path].angle_names(named)}


def _check_saturation(counts: Floats, levels: np.ndarray, profile: Profile) -> None:
    """The dark signal is gone from the counts, so a saturated pixel lies a little below the level."""
    for channel, level in zip(profile.channels, levels.tolist(), strict=False):
        values = counts[profile.pixels_of(channel)]
        near, above = (np.mean(values > (1 + sign * SATURATION_MARGIN) * level) for sign in (-1, 1))
        if level and above < ABOVE_SATURATION_SHARE and near > SATURATED_SHARE:
            raise InputError(f"channel {channel.number} is saturated at {level} BU", code="saturated")


def _check_extraction(wavelength_nm: Floats) -> None:
    for number, count in enumerate((wavelength_nm > 0).reshape(-1, CHANNEL_PIXELS).sum(axis=1), 1):
        if count < MIN_EXTRACTED_SHARE * CHANNEL_PIXELS:
            hint = " (some versions of nadc_tools drop channel 1 when they turn channels into clusters)"
            hint *= number == 1 and not count
            raise ValueError(f"it has only {count} pixels of channel {number}; extract all clusters{hint}")
