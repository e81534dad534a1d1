"""The manual's `console` examples, for the tests that run them. `test_manual.py` sees that each line has one."""

import os
import shlex
import shutil
import subprocess
import venv
from pathlib import Path

from requirements import tool
from support import MFACTOR, ROOT, examples


def console_lines(page):
    return [line for _, code in examples(ROOT / page, "console") for line in code.splitlines()]


def console_line(page, start):
    """The one line that starts so. A call claims that line, and so needs both arguments written out."""
    (line,) = (line for line in console_lines(page) if line.startswith(start))
    return line


def words_of(line, replaced=None):
    """As a shell splits it. `replaced` has what stands for a word, which the line must have."""
    words, replaced = shlex.split(line, comments=True), replaced or {}
    assert replaced.keys() <= set(words), line
    return [str(replaced.get(word, word)) for word in words]


def arguments_of(line, replaced=None):
    program, *arguments = words_of(line, replaced)
    assert program == "mfactor", line
    return arguments


def in_shell(*lines, cwd, env=None):
    environment = os.environ | {"MFACTOR_WORKERS": "1"} | (env or {})
    # Under `make test` these would pass that make's options on.
    environment = {name: value for name, value in environment.items() if not name.startswith("MAKE") and name != "VENV"}
    done = subprocess.run(
        ["sh", "-ec", "\n".join(lines)], cwd=cwd, env=environment, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def checkout(folder):
    """What make needs of a new clone."""
    tool("make")
    folder.mkdir(exist_ok=True)
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy2(ROOT / name, folder)
    return folder


def installed_checkout(folder):
    """The same after the installation. Its environment has the script under test and no pip, so it fetches nothing."""
    venv.create(environment := checkout(folder) / ".venv", symlinks=True)
    Path(environment, "bin/mfactor").symlink_to(MFACTOR)
    Path(environment, ".installed").touch()
    return folder
