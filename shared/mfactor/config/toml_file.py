"""The one reader of TOML, for the settings and the profiles."""

import re
import tomllib
from datetime import UTC, datetime
from typing import Any

from mfactor.formats.source import UNREADABLE, Source

_STRING, _COMMENT = r""""(?:\\.|[^"\\\n])*"|'[^'\n]*'""", "#.*"
_HINT = "quote text, write decimal points, and put a path with backslashes in single quotes"


def read_toml(source: Source) -> dict[str, Any]:
    """Outside strings, a no-break space counts as a blank. Times with a zone become UTC."""
    text = re.sub(f"({_STRING}|{_COMMENT})|\N{NO-BREAK SPACE}", lambda match: match[1] or " ", source.text)
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        refuse_code_page(source)
        raise source.error(f"not valid TOML: {error}; {_HINT}") from error
    return {key: _in_utc(value) for key, value in values.items()}


def _in_utc(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _in_utc(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_in_utc, value))
    return value.astimezone(UTC) if isinstance(value, datetime) and value.tzinfo else value


def refuse_code_page(source: Source) -> None:
    """Nothing in a file says which legacy code page it has, so only its comments may hold more than ASCII."""
    for number, line in enumerate(source.text.split("\n"), 1):
        if UNREADABLE in line and UNREADABLE in re.sub(f"({_STRING})|{_COMMENT}", r"\1", line):
            raise source.error(
                "has letters in a legacy code page, which cannot be told from the file; save it as UTF-8",
                line=number,
                code="code_page",
            )
