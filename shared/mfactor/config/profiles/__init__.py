"""Instrument profiles: TOML files, and their reader."""

import tomllib
from pathlib import Path
from typing import TypeVar

import cattrs

from mfactor.conversion import converter
from mfactor.errors import InputError

T = TypeVar("T")

SCIAMACHY = Path(__file__).with_name("sciamachy.toml")
GOME = Path(__file__).with_name("gome.toml")


def load_profile(path: Path, kind: type[T], table: str | None = None) -> T:
    """Read the file, or one of its tables, as the dataclass `kind`."""
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        return converter.structure(content[table] if table else content, kind)
    except OSError as error:
        raise InputError(f"{path}: the instrument profile cannot be read ({error.strerror})") from error
    except KeyError as error:
        raise InputError(f"{path}: the instrument profile has no [{table}] table") from error
    except cattrs.BaseValidationError as error:
        raise InputError(f"{path}: {'; '.join(cattrs.transform_error(error))}") from error
    except ValueError as error:
        raise InputError(f"{path}: not a TOML file: {error}") from error
