"""How far the correction that a processor applies has moved: across the scan, and in every lit pixel."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from mfactor.arrays import Floats, Mask
from mfactor.science.delivery.verdict import Harm
from mfactor.science.instrument.pixels import PixelGrid
from mfactor.science.instrument.profile import PathName, Profile
from mfactor.science.spectra.preprocess import block_medians
from mfactor.science.spectra.simple import at_limit

# By light path and by where it is used: at the measured angles, at those named, or by a PMD.
Corrections = Mapping[tuple[PathName, str], Floats]
END_TO_END, PMD = "end to end", "PMD"
# Between two measurements at a limit, and after one, an m-factor may leave it by this much.
NEAR_LIMIT = 0.02
# A block's median stands for its pixels if this share of them has a value. Fewer would bring their noise.
JUDGED_BLOCK_SHARE = 0.25
# Bad pixels in between do not make two ranges of one, unless the gap is so wide.
RANGE_GAP_PIXELS = 16
# A message names so many ranges of pixels, to stay one line.
MAX_RANGES = 4
# A report has relative sizes to a part in a million, and wavelengths in nm to a tenth of a pixel.
REPORTED_DIGITS, REPORTED_NM_DIGITS = 6, 2


@dataclass(frozen=True)
class Move:
    """The change of one correction that comes closest to its limit. Both are relative."""

    path: str
    where: str
    day: date
    pixel: int
    wavelength_nm: float
    change: float
    limit: float

    @property
    def share_of_limit(self) -> float:
        return float(abs(np.log1p(self.change)) / np.log1p(self.limit))

    @property
    def harm(self) -> Harm:
        """A fall counts by its reciprocal, as in the content check."""
        error = round(float(np.expm1(abs(np.log1p(self.change)))), REPORTED_DIGITS)
        return Harm(error, self.limit, self.path, self.where, self.wavelength_nm, self.day)

    def __str__(self) -> str:
        return f"{self.change:+.2%} ({self.path}, {self.where}, {self.wavelength_nm:.1f} nm)"


def pixel_limits(grid: PixelGrid, factor: float) -> Floats:
    """The channel's limit, or where channels overlap the wider one, and widening towards the ultraviolet.

    See ATBD eq. 45.
    """
    wavelength = grid.nominal_wavelength_nm
    limits = np.log(grid.by_pixel([channel.check_limit for channel in grid.channels]))
    for channel in grid.spectral_channels:
        beneath = wavelength < wavelength[grid.pixels_of(channel)].max()
        limits = np.where(
            beneath & (wavelength > grid.shortest_checked_nm(channel)),
            np.maximum(limits, np.log(channel.check_limit)),
            limits,
        )
    return factor * limits * grid.ultraviolet_growth(wavelength)


def erratic_pixels(grid: PixelGrid) -> Mask:
    """Those of the infrared detectors that the content check does not judge one by one."""
    erratic = ~grid.smoothed
    for channel in (channel for channel in grid.channels if not channel.check_median):
        erratic[channel.check_pixels[0] : channel.check_pixels[1] + 1] = False
    return erratic


def by_block(change: Floats) -> Floats:
    return block_medians(change, JUDGED_BLOCK_SHARE)


def reported(log_change: float, log_limit: float, pixel: int, grid: PixelGrid) -> tuple[float, float, float]:
    """The relative change and limit, and the wavelength in nm, as a report has them (ATBD eq. 46)."""
    change, limit = np.expm1([log_change, log_limit]).round(REPORTED_DIGITS).tolist()
    return change, limit, round(float(grid.nominal_wavelength_nm[pixel]), REPORTED_NM_DIGITS)


def judged(change: Floats, grid: PixelGrid) -> Floats:
    """As the limits see a change: erratic pixels by the median of their block, and NaN as none."""
    erratic = erratic_pixels(grid)
    return np.nan_to_num(np.where(erratic, by_block(change), change))


def log_changes(
    new: Corrections, old: Corrections, lit: Mapping[PathName, Mask], profile: Profile
) -> Iterator[tuple[tuple[PathName, str], Floats]]:
    """NaN where a pixel is dark, or its m-factor at a limit on both days."""
    for (path, where), values in new.items():
        if (path, where) in old:
            pinned = at_limit(new[path, END_TO_END], profile, NEAR_LIMIT) & at_limit(
                old[path, END_TO_END], profile, NEAR_LIMIT
            )
            with np.errstate(all="ignore"):
                change = np.log(values / old[path, where])
            yield (path, where), np.where(lit[path] & ~pinned & np.isfinite(change), change, np.nan)


def largest_moves(
    days: Mapping[date, tuple[Corrections, Corrections]],
    lit: Mapping[PathName, Mask],
    limits: Mapping[PathName, Floats],
    profile: Profile,
) -> tuple[Move, ...]:
    """One for each correction. Each day has the new corrections and the old."""
    largest: dict[tuple[PathName, str], Move] = {}
    for day, (new, old) in days.items():
        for (path, where), change in log_changes(new, old, lit, profile):
            change = judged(change, profile)
            pixel = int(np.argmax(np.abs(change) / limits[path]))
            size, limit, wavelength_nm = reported(change[pixel], limits[path][pixel], pixel, profile)
            move = Move(path, where, day, pixel, wavelength_nm, size, limit)
            if (path, where) not in largest or move.share_of_limit > largest[path, where].share_of_limit:
                largest[path, where] = move
    return tuple(largest.values())


def nearest_limit(moves: Iterable[Move]) -> Move:
    return max(moves, key=lambda move: move.share_of_limit)


def largest_move(
    days: Mapping[date, tuple[Corrections, Corrections]], lit: Mapping[PathName, Mask], profile: Profile
) -> Move:
    """Of all corrections, with no regard to the limits."""
    return nearest_limit(largest_moves(days, lit, dict.fromkeys(lit, np.ones(profile.pixels)), profile))


def pixel_names(pixels: Mask, grid: PixelGrid, most: int = MAX_RANGES) -> str:
    """As in "pixels 1870-1999, 7602", or "the band at 560 nm"."""
    bands = [f"{nm:g}" for nm in grid.nominal_wavelength_nm[pixels & grid.bands]]
    names = [f"pixels {pixel_ranges(spectral, most)}"] if (spectral := pixels & ~grid.bands).any() else []
    return " and ".join(names + [f"the band{'s' * (len(bands) > 1)} at {', '.join(bands)} nm"] * bool(bands))


def pixel_ranges(pixels: Mask, most: int = MAX_RANGES) -> str:
    """As in "1870-1999, 7602"."""
    spans = np.flatnonzero(np.diff(pixels, prepend=False, append=False)).reshape(-1, 2).tolist()
    merged = spans[:1]
    for start, stop in spans[1:]:
        if start - merged[-1][1] < RANGE_GAP_PIXELS:
            merged[-1][1] = stop
        else:
            merged.append([start, stop])
    texts = [f"{start}-{stop - 1}" if stop - start > 1 else str(start) for start, stop in merged]
    return ", ".join(texts[:most]) + (" and more" if len(texts) > most else "")
