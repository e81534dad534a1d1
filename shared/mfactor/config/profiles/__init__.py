"""Instrument profiles: TOML files, and their reader."""

import difflib
import re
import unicodedata
from dataclasses import fields
from datetime import date, time
from pathlib import Path
from typing import Any, TypeVar

import cattrs
from cattrs.v import format_exception

from mfactor.config.profiles.checks import EXPONENTS, MIN_WAVELENGTH_NM, profile_problems
from mfactor.config.profiles.first_format import upgraded
from mfactor.config.toml_file import read_toml
from mfactor.conversion import converter, new_converter
from mfactor.errors import InputError, MissingInputError
from mfactor.formats.source import read_source
from mfactor.science.gome.orbit import GomeOrbit
from mfactor.science.instrument.earth_views import EarthViews
from mfactor.science.instrument.profile import Profile

T = TypeVar("T")

SCIAMACHY = Path(__file__).with_name("sciamachy.toml")
GOME = Path(__file__).with_name("gome.toml")
FORMAT = 2
# Keys that are no fields of `Profile`.
_OTHER_KEYS = ("format", "isrf")


def load_profile(path: Path, kind: type[T], table: str | None = None) -> T:
    """Read the file, or one of its tables, as the dataclass `kind`."""
    try:
        content = read_toml(read_source(path))
    except MissingInputError as error:
        raise InputError(f"{path}: the instrument profile cannot be read (no such file)") from error
    if table and table not in content:
        raise InputError(f"{path}: the instrument profile has no [{table}] table")
    try:
        values = content[table] if table else _with_defaults(content) if kind is Profile else content
        loaded = _strict.structure(values, kind)
        if isinstance(loaded, Profile) and (problem := next(profile_problems(loaded), None)):
            raise ValueError(problem)
    except cattrs.BaseValidationError as error:
        problems = (
            re.sub(r"(\.[^:]*)?: (.*) @ \$(.*)", r"\3\1: \2", line).removeprefix(".")
            for line in cattrs.transform_error(error, format_exception=_worded)
        )
        raise InputError(f"{path}: {'; '.join(problems)}".replace("['", ".").replace("']", "")) from error
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    return loaded


def refuse_other_archive(profile_file: Path, archive: Path) -> None:
    """An instrument's folder in the archive follows its name by default, so a new name would hide all measurements."""
    profile = load_profile(profile_file, Profile)
    others = sorted(
        {year.parent.name for year in archive.glob("*/[12]???")} - {GomeOrbit.instrument, EarthViews.instrument}
    )
    if others and profile.archive not in others:
        raise InputError(
            f"{profile_file}: keeps its measurements in archive/{profile.archive}, but this data "
            f'directory has archive/{others[0]}; if that is the same instrument, add archive = "{others[0]}" to the '
            "profile, and otherwise use another data directory"
        )


def _worded(error: BaseException, kind: type | None) -> str:
    """What follows the place of the error: any further part of the key, a colon, and the problem."""
    if isinstance(error, cattrs.ForbiddenExtraKeysError):
        key, *others = sorted(error.extra_fields)
        near = difflib.get_close_matches(key, [field.name for field in fields(error.cl)], 1)
        also = f" (as are {', '.join(others)})" * bool(others)
        return f".{key}: unknown key{also}" + "".join(f"; did you mean '{word}'?" for word in near)
    return f": invalid value: {error}" if isinstance(error, ValueError) else f": {format_exception(error, kind)}"


def _flag(value: object, _: object) -> bool:
    if (word := str(value).lower()) not in ("true", "yes", "1", "false", "no", "0"):
        raise ValueError(f"{value!r} is neither true nor false")
    return word in ("true", "yes", "1")


def _whole(value: Any, _: object) -> int:
    if isinstance(value, bool) or not float(value).is_integer():
        raise ValueError(f"{value!r} is not a whole number")
    return int(value)


def _time_of_day(value: object, _: object) -> time:
    if (clock := converter.structure(value, time)).utcoffset():
        raise ValueError(f"{value!r} is not in UTC")
    return clock


# cattrs by itself passes over a misspelt key, cuts 1.5 to 1, takes "false" for true, and a name for a list of letters.
_strict = new_converter(forbid_extra_keys=True)
_strict.register_structure_hook(bool, _flag)
_strict.register_structure_hook(int, _whole)
_strict.register_structure_hook(time, _time_of_day)
_strict.register_structure_hook(date, lambda value, _: date.fromisoformat(str(value)))
_strict.register_structure_hook_func(
    lambda kind: kind == tuple[str, ...],
    lambda value, _: (value,) if isinstance(value, str) else tuple(map(str, value)),
)


def _with_defaults(content: dict[str, Any]) -> dict[str, Any]:
    """Those that follow from other keys."""
    if str(content.get("format", FORMAT)) != str(FORMAT):
        raise ValueError(f"format: is {content['format']}, and this mfactor knows {FORMAT}")
    try:
        values = upgraded(content) if "format" not in content and "channel_pixels" in content else dict(content)
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{error} is missing or wrong in this profile of mfactor 1.0") from error
    plain = re.sub(r"[^a-z0-9]+", "_", str(values.get("name", "")).lower()).strip("_")
    values.setdefault("archive", plain if plain[:1].isalpha() else f"instrument_{plain}".rstrip("_"))
    if isinstance(values.get("channels"), list):
        values["channels"] = [one for n, channel in enumerate(values["channels"]) for one in _bands_apart(channel, n)]
    if isinstance(spans := values.get("decontaminations"), list):
        dated = [span for span in spans if isinstance(span, list) and any(isinstance(end, date) for end in span)]
        values["decontaminations"] = [span for span in spans if span not in dated]
        values["decontamination_days"] = [*values.get("decontamination_days", []), *dated]
    for number, state in enumerate(values["states"] if isinstance(values.get("states"), list) else ()):
        # Left to its default, the seasons' 7 % would pass for degradation.
        if isinstance(state, dict) and state.get("source") == "sun" and "distance_exponent" not in state:
            raise ValueError(f"states[{number}].distance_exponent: is missing; it {EXPONENTS}")
    if isinstance(states := values.get("states"), list):
        targets = [state for state in states if isinstance(state, dict) and state.get("source") == "earth"]
        values["states"], values["targets"] = [state for state in states if state not in targets], targets
    # No list names the apertures, so another spelling of one would pass for a further aperture.
    spellings: dict[str, str] = {}
    for path in values["paths"].values() if isinstance(values.get("paths"), dict) else ():
        if isinstance(path, dict) and isinstance(aperture := path.get("aperture"), str):
            path["aperture"] = spellings.setdefault(
                unicodedata.normalize("NFKC", aperture).casefold().strip(". "), aperture
            )
    start = 0
    for number, channel in enumerate(values["channels"] if isinstance(values.get("channels"), list) else (), 1):
        if isinstance(channel, dict):
            if not str(size := channel.get("pixels", "missing")).isdecimal():
                raise ValueError(f"channels[{number - 1}].pixels: is {size}, and must be a whole number")
            size = int(size)
            blind: Any = (
                channel.get("blind")
                if isinstance(channel.get("blind"), list) and len(channel["blind"]) == 2
                else (0, 0)
            )
            channel.setdefault("number", number)
            if all(str(count).isdecimal() for count in blind):
                channel.setdefault("check_pixels", [start + int(blind[0]), start + size - 1 - int(blind[1])])
            start += size
    return {key: value for key, value in values.items() if key not in _OTHER_KEYS}


def _bands_apart(channel: Any, number: int) -> list[Any]:
    """Each of `bands_nm` becomes a channel of one pixel."""
    if not isinstance(channel, dict) or "bands_nm" not in channel:
        return [channel]
    bands, rest = channel["bands_nm"], {key: value for key, value in channel.items() if key != "bands_nm"}
    if (
        not isinstance(bands, list)
        or not bands
        or not all(isinstance(nm, int | float) and nm > MIN_WAVELENGTH_NM for nm in bands)
    ):
        raise ValueError(f"channels[{number}].bands_nm: must be a list of wavelengths in nm, such as [560, 660]")
    if others := sorted(rest.keys() - {"check_limit", "smoothed"}):
        raise ValueError(f"channels[{number}].{others[0]}: bands take only check_limit and smoothed")
    return [rest | {"pixels": 1, "wavelength_polynomial": [nm]} for nm in bands]
