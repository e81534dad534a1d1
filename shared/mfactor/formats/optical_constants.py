"""n and k as refractiveindex.info gives them: its YAML entries, and its CSV with k below n."""

import re
from typing import Any

import numpy as np

from mfactor.arrays import Floats
from mfactor.formats.columns import WAVELENGTH, Column, readings
from mfactor.formats.order import MAX_STRAY_ROWS, stray_message, stray_row
from mfactor.formats.source import MIB, Source, quoted
from mfactor.formats.table import read_table, text_lines

# A formula is tabulated at so many wavelengths, each about 0.2 % above the last.
FORMULA_POINTS = 2000
# The site's "wl" is in micrometres. A table that starts above this was converted to nm, as it must reach the visible.
MAX_FIRST_MICROMETRES = 50
# The formulas have up to so many coefficients. That of Herzberger, number 7, has a fixed pole.
COEFFICIENTS, HERZBERGER_POLE_UM2 = 17, 0.028
# The site's entries are far smaller, and YAML is slow to parse.
MAX_ENTRY_BYTES = 8 * MIB
# Some of its tables have rows out of order. So many are harmless, if each has the n or k of its place, and
# either stands near that or is unlike the rows around it: a mistyped wavelength leaves n and k as those have them.
MAX_HARMLESS_ROWS, HARMLESS_SHIFT_ROWS, HARMLESS_CHANGE = 20, 8, 0.002
Parts = dict[str, tuple[Floats, Floats]]


def read_optical_constants(source: Source, needed_nm: tuple[float, float] = (0, np.inf)) -> Floats | None:
    """Rows of wavelength in nm, n and k, where both are known. None if the file is in neither form."""
    parts = _entry(source) if re.search(r"^DATA:", source.text, re.MULTILINE) else _stacked(source)
    if parts is None:
        return None
    if "n" not in parts or not all(nm.size for nm, _ in parts.values()):
        raise source.error("gives no n, or has an empty table")
    for name, (nm, values) in parts.items():
        if (row := _mistyped_row(nm, values, needed_nm)) is not None:
            raise source.error(f"in row {row + 1} of its table of {name}, {stray_message(nm / 1e3, row)}")
    # The site leaves k out for materials that are clear.
    parts.setdefault("k", (parts["n"][0], np.zeros(parts["n"][0].size)))
    grid = np.union1d(parts["n"][0], parts["k"][0])
    grid = grid[np.all([(nm.min() <= grid) & (grid <= nm.max()) for nm, _ in parts.values()], axis=0)]
    ordered = ((np.sort(nm), values[np.argsort(nm, kind="stable")]) for nm, values in (parts["n"], parts["k"]))
    return np.column_stack([grid, *(np.interp(grid, nm, values) for nm, values in ordered)])


def _mistyped_row(nm: Floats, values: Floats, needed_nm: tuple[float, float]) -> int | None:
    """A row out of order that would spoil the curve where it is needed, if it were sorted into its place."""
    rows = np.arange(nm.size)
    while (at := stray_row(nm[rows])) is not None:
        row, rows = int(rows[at]), np.delete(rows, at)
        ordered = rows[np.argsort(nm[rows])]
        beside = ordered[max((place := int(np.searchsorted(nm[ordered], nm[row]))) - 1, 0) : place + 1]
        around = rows.take([at - 1, at + MAX_STRAY_ROWS - 1], mode="clip")
        offsets = (values[others] - values[row] for others in (beside, around))
        fits, blends_in = (max(offset.min(), -offset.max()) <= HARMLESS_CHANGE for offset in offsets)
        fits &= not blends_in or abs(place - np.searchsorted(nm[ordered], nm[around[0]])) <= HARMLESS_SHIFT_ROWS
        touched_nm = nm[[*beside, *rows[max(at - 1, 0) : at + 1]]]
        is_needed = touched_nm.max() > needed_nm[0] and touched_nm.min() < needed_nm[1]
        if (is_needed and not fits) or nm.size - rows.size > MAX_HARMLESS_ROWS:
            return row
    return None


def _stacked(source: Source) -> Parts | None:
    """A table of n, and perhaps one of k below it, each with its own row of names."""
    lines = text_lines(source)
    heads = {number: head for number, line in enumerate(lines) if (head := _heading(line))}
    names = [name for name, _ in heads.values()]
    is_the_sites = all(is_wl for _, is_wl in heads.values())
    # With a further column, n alone may be a table whose k has another name.
    is_n_alone = names == ["n"] and is_the_sites and len(re.findall(r"\w+", lines[min(heads)])) == 2
    if sorted(names) != ["k", "n"] and not is_n_alone:
        return None
    parts = {}
    for start, end, name in zip(heads, [*list(heads)[1:], len(lines)], names, strict=True):
        table = read_table(source, [WAVELENGTH, Column(name)], [""] * start + lines[start:end] + [""])
        nm = table[WAVELENGTH.name]
        is_in_micrometres = is_the_sites and nm.size and nm.min() < MAX_FIRST_MICROMETRES
        parts[name] = nm * (1e3 if is_in_micrometres else 1), table[name]
    return parts


def _heading(line: str) -> tuple[str, bool] | None:
    """Of a row that names a wavelength and either n or k: which of them, and whether the first is the site's "wl"."""
    cells = [] if re.match(r"\s*[-+.\d#%!]", line) else next(readings(line.lower()), ("", []))[1]
    names = [cell for cell in cells if cell in ("n", "k")]
    has_wavelength = any(cell == "wl" or cell.startswith("wavelength") for cell in cells)
    return (names[0], "wl" in cells) if has_wavelength and len(names) == 1 else None


def _entry(source: Source) -> Parts:
    import yaml

    by_kind: dict[str, Parts] = {"formula": {}, "tabulated": {}}
    try:
        if len(source.data) > MAX_ENTRY_BYTES or re.search(r"(?m)[:\-\[,]\s+[&*]\w+\s*($|[,\]\[])", source.text):
            raise ValueError("it is too large, or uses anchors")
        for block in yaml.safe_load(source.text.replace("\N{NO-BREAK SPACE}", " ").expandtabs(2))["DATA"]:
            kind, _, what = str(block["type"]).partition(" ")
            if kind not in by_kind:
                raise ValueError(f"its type {quoted(str(block['type']))} is neither a formula nor tabulated")
            curves = _formula(int(what), block) if kind == "formula" else _tabulated(what, str(block["data"]))
            if twice := curves.keys() & by_kind[kind].keys():
                raise ValueError(f"it gives {min(twice)} twice")
            by_kind[kind] |= curves
    except (yaml.YAMLError, KeyError, TypeError, ValueError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).split())[:200]
        raise source.error(f"is no whole entry of refractiveindex.info: {problem}") from error
    return by_kind["formula"] | by_kind["tabulated"]  # Where there are both, the formula is a fit to the table.


def _tabulated(names: str, text: str) -> Parts:
    micrometres, *columns = np.loadtxt(text.splitlines(), ndmin=2).T if text.strip() else [np.empty(0)]
    if names not in ("n", "k", "nk") or len(columns) != len(names):
        raise ValueError(f"its table of {quoted(names)} is not one of n, k or both, or has other columns")
    return {name: (1e3 * micrometres, column) for name, column in zip(names, columns, strict=True)}


def _formula(number: int, block: dict[str, Any]) -> Parts:
    """The site's nine dispersion formulas, in micrometres. A term whose factor is 0 is absent."""
    first, last = map(float, str(block.get("wavelength_range") or block["range"]).split())
    given = [float(word) for word in str(block["coefficients"]).split()]
    count = max(COEFFICIENTS, len(given) // 2 * 2 + 1)  # A constant, and then pairs.
    c, x = np.pad(given, (0, count - len(given))), np.geomspace(first, last, FORMULA_POINTS)
    pairs, x2 = [(a, b) for a, b in c[1:].reshape(-1, 2) if a], x * x
    with np.errstate(all="ignore"):
        if number in (1, 2):
            n = np.sqrt(1 + c[0] + sum(a * x2 / (x2 - (b * b if number == 1 else b)) for a, b in pairs))
        elif number in (3, 5):
            n = (c[0] + sum(a * x**b for a, b in pairs)) ** (0.5 if number == 3 else 1)
        elif number == 4:
            poles = sum(a * x**p / (x2 - b**q) for a, p, b, q in c[1:9].reshape(2, 4) if a)
            n = np.sqrt(c[0] + poles + sum(a * x**b for a, b in c[9:].reshape(-1, 2)))
        elif number == 6:
            n = 1 + c[0] + sum(a / (b - 1 / x2) for a, b in pairs)
        elif number == 7:
            pole = x2 - HERZBERGER_POLE_UM2
            n = c[0] + c[1] / pole + c[2] / pole**2 + c[3] * x2 + c[4] * x2**2 + c[5] * x2**3
        elif number == 8:
            refraction = c[0] + c[1] * x2 / (x2 - c[2]) + c[3] * x2
            n = np.sqrt((1 + 2 * refraction) / (1 - refraction))
        elif number == 9:
            n = np.sqrt(c[0] + c[1] / (x2 - c[2]) + c[3] * (x - c[4]) / ((x - c[4]) ** 2 + c[5]))
        else:
            raise ValueError(f"formula {number} is none of 1 to 9")
    return {"n": (1e3 * x, n + 0 * x)}
