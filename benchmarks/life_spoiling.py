"""Ways to spoil a measurement or a table, as operators and their programs do. Each also says what it did."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from mfactor.science.instrument.measurement import Measurement
from mfactor.science.instrument.profile import Profile


def factor(random: np.random.Generator) -> float:
    """From 1 %, which is about five times the jitter, to a slip of units."""
    return float(np.exp(random.choice([-1, 1]) * np.exp(random.uniform(np.log(0.01), np.log(7)))))


def spoil_header(m: Measurement, profile: Profile, random: np.random.Generator) -> tuple[str, Measurement]:
    step, days = (
        float(random.choice([-1, 1]) * np.exp(random.uniform(0, 3.5))),
        int(random.choice([-30, -6, -1, 1, 6, 365])),
    )
    other = int(random.choice(sorted(state.id for state in profile.states if state.id != m.state)))
    given, angles = m.angles_deg, {}
    if given:
        first, last = profile.angles[0], profile.angles[-1]
        angles = {
            f"{first} {step:+.1f}": given | {first: given[first] + step},
            f"{last} {step:+.1f}": given | {last: given.get(last, 0) + step},
            f"{first} doubled": given | {first: 2 * given[first]},
            "angles swapped": {first: given.get(last) or 90 - given[first], last: given[first]},
            "angles in radians": {name: np.radians(deg) for name, deg in given.items()},
            "no angles": {},
        }
    changes = {
        **{name: {"angles_deg": values} for name, values in angles.items()},
        f"time {days:+} days": {"time": m.time + timedelta(days=days)},
        f"time and orbit {-abs(days):+} days": {
            "time": m.time - timedelta(days=abs(days), minutes=1),
            "orbit": m.orbit and m.orbit - round(14.3 * abs(days)),
        },
        f"orbit {100 * days:+}": {"orbit": abs(m.orbit + 100 * days)},
        f"state {other}": {"state": other},
    }
    name = random.choice(list(changes))
    return name, replace(m, **changes[name])


def spoil_signal(m: Measurement, profile: Profile, random: np.random.Generator) -> tuple[str, Measurement]:
    pixel, start, size = np.arange(profile.pixels), int(random.integers(profile.pixels)), factor(random)
    width, number = int(np.exp(random.uniform(0, np.log(profile.pixels / 8)))), profile.channel_number[start]
    part, fill = (start <= pixel) & (start + width > pixel), random.choice([0, -999, np.nan, 65535, 1e20, -1])
    channel, shift = profile.channel_number == number, int(random.choice([-3, -1, 1, 2]))
    mirrored = np.concatenate([m.signal[profile.pixels_of(c)][::-1] for c in profile.channels])
    signals = {
        f"signal x {size:.4g}": m.signal * size,
        f"pixels {start}+{width} x {size:.4g}": np.where(part, m.signal * size, m.signal),
        f"pixels {start}+{width} = {fill}": np.where(part, fill, m.signal),
        f"channel {number} x {size:.4g}": np.where(channel, m.signal * size, m.signal),
        f"channel {number} reversed": np.where(channel, mirrored, m.signal),
        f"column moved by {shift} rows": np.roll(m.signal, shift),
        "dark signal left in": m.signal + np.median(m.signal) * random.uniform(0.001, 0.02),
        "energy for photons": m.signal * 500 / m.wavelength_nm,
        "rounded to two digits": np.array([float(f"{value:.2g}") for value in m.signal]),
    }
    grids = {"wavelengths in micrometres": m.wavelength_nm / 1000, "wavelengths in air": m.wavelength_nm / 1.00028}
    name = random.choice([*signals, *grids], p=np.array([3, 3, 3, 2, 1, 1, 1, 1, 1, 0.5, 0.5]) / 17)
    return name, replace(m, signal=signals[name]) if name in signals else replace(m, wavelength_nm=grids[name])


def spoil_table(text: str, random: np.random.Generator) -> tuple[str, str]:
    notice, names, *rows = text.splitlines()
    names, cells = names.split(","), np.array([row.split(",") for row in rows], dtype=object)
    column, size = 1 + int(random.choice(np.flatnonzero(cells[:, 1:].astype(float).any(axis=0)))), factor(random)
    values, what = (
        cells[:, column].astype(float),
        random.choice(["scaled", "scaled", "zero", "negated", "swapped", "moved", "cut"]),
    )
    if what == "swapped":
        cells[:, [column, column - 1]] = cells[:, [column - 1, column]]
    elif what == "cut":
        cells = cells[: random.integers(1, len(cells))]
    else:
        changed = {
            "scaled": values * size,
            "zero": 0 * values,
            "negated": -values,
            "moved": np.roll(values, random.integers(1, 9)),
        }[what]
        cells[:, column] = [f"{value:.9g}" for value in changed]
    return f"{names[column]} {what}" + f" x {size:.4g}" * (what == "scaled"), "\n".join(
        [notice, ",".join(names), *map(",".join, cells), ""]
    )
