"""Print constants.md, the ATBD's table of priors and thresholds, from the code."""

import inspect
import re
from collections.abc import Iterator
from datetime import timedelta
from typing import get_type_hints

from mfactor.science import constants
from mfactor.science.model import scales

HEAD = """# Priors and thresholds

`make docs` writes this table of the [ATBD](atbd.md) from `science/constants.py` and `science/model/scales.py`.
Sizes are 1 sigma, and changes those of ten years. D is `fit.max_thickness_nm`. A spectrum `[size, length, power; ...]`
has the parts of eq. 10. The priors that you can set are in
[the configuration](configuration.md).

- **assumed:** no flight data give it.
- **tuned:** it was chosen by trial on [known cases](atbd.md#tuned-constants), which are simulated unless it says so.
- **choice:** it follows from its purpose."""


def shown(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {shown(own)}" for name, own in value.items())
    if isinstance(value, tuple) and isinstance(value[0], tuple):
        return f"[{'; '.join(map(shown, value))}]"
    if isinstance(value, tuple):
        return ", ".join(map(shown, value))
    return f"{value.days if isinstance(value, timedelta) else value:g}"


def row(name: str, unit: str, source: str, meaning: str) -> str:
    """The unit follows the value, in brackets where it would not read as one."""
    value = shown(getattr(constants, name))
    if unit != "1":
        is_apart = unit in ("share", "factor") or re.search("[,;[]", value + unit) or unit[0].isdigit()
        value += f" ({unit})" if is_apart else f" {unit}"
    return f"| `{name}` | {value} | {source} | {meaning} |"


def constant_rows() -> Iterator[str]:
    """A comment that begins with a number heads a section."""
    hints = get_type_hints(constants, include_extras=True)
    for section, name in re.findall(r"^# (\d.*)|^(\w+): Annotated", inspect.getsource(constants), re.MULTILINE):
        if section:
            yield f"\n## {section}\n\n| Name | Value | Source | Meaning |\n| --- | --- | --- | --- |"
        else:
            yield row(name, *hints[name].__metadata__)


def scale_rows() -> Iterator[str]:
    yield "\n## Scales\n\nAll are tuned.\n\n| Scale | Factors, with their probabilities |\n| --- | --- |"
    in_windows = {"": scales.SCALES_OF_A_WINDOW | {"rate": scales.RATE}, " with a model": scales.SCALES_WITH_A_MODEL}
    rows = scales.SCALES | {"flaws, where they are likely": scales.LIKELY_FLAWS}
    rows |= {
        f"{name}, in a window{which}": choices
        for which, own in in_windows.items()
        for name, choices in own.items()
        if choices != scales.SCALES.get(name)
    }
    for name, choices in rows.items():
        yield f"| {name} | {', '.join(f'{own.factor:g} ({own.probability:g})' for own in choices)} |"


if __name__ == "__main__":
    print(HEAD, *constant_rows(), *scale_rows(), sep="\n")
