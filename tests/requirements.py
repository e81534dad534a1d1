"""What some tests need from outside the checkout: the reference data, and programs that judge our files.

Without it they skip, and the run ends with one line that says so. With `CI` set they fail.
"""

import os
import shutil
from collections import defaultdict
from pathlib import Path

import pytest

REFERENCE_DATA = Path(os.environ.get("REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data")).absolute()
_NEEDS_DATA, _NEEDS_PROGRAM = "needs the reference data: ", "needs the program: "


def reference_data(relative):
    if not has_reference_data(relative):
        pytest.skip(_NEEDS_DATA + relative)
    return REFERENCE_DATA / relative


def has_reference_data(relative):
    return (REFERENCE_DATA / relative).exists() or _fail_in_ci(f"{_NEEDS_DATA}{REFERENCE_DATA / relative}")


def tool(name):
    return shutil.which(name) or _fail_in_ci(_NEEDS_PROGRAM + name) or pytest.skip(_NEEDS_PROGRAM + name)


def _fail_in_ci(reason):
    if os.environ.get("CI"):
        pytest.fail(reason)
    return False


def skips_in_one_line(reasons):
    """`reasons` has one for each skipped test."""
    found = defaultdict(list)
    for reason in reasons:
        need = next((need for need in (_NEEDS_DATA, _NEEDS_PROGRAM) if reason.startswith(need)), "")
        found[need].append(reason.removeprefix(need))
    explanations = {
        _NEEDS_DATA: f"need reference data that {REFERENCE_DATA} lacks (see docs/validation.md)",
        _NEEDS_PROGRAM: f"need programs that are not installed ({_listed(found[_NEEDS_PROGRAM])})",
        "": f"have other reasons ({_listed(found[''])})",
    }
    parts = (f"{len(found[need])} {words}" for need, words in explanations.items() if found[need])
    return f"Skipped {len(reasons)} tests: {'; '.join(parts)}."


def _listed(words):
    return ", ".join(sorted(set(words)))
