"""Put faults into the gate, the scheduler and the uncertainties, one at a time, and see whether the tests notice.

The faults are those of `mutant_faults.py`, and then Cosmic Ray's mutants in a seeded order. Each runs in a copy of
the tree, against the tests that reach its line. Arguments: the number of mutants (default all), and the seed.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import compileall
import difflib
import importlib
import py_compile
import random
import re
import resource
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from pathlib import Path

import coverage
import pytest
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

from mutant_faults import FAULTS

ROOT, LIBRARY = Path(__file__).parents[1], "shared/mfactor"
PACKAGES = ("shared", "cli", "services/ingest", "services/fit", "services/deliver")
TARGETS = [
    "pipeline/gate/c[ao]*.py",
    "pipeline/gate/draft.py",
    "pipeline/gate/evidence.py",
    "pipeline/gate/knowledge.py",
    "pipeline/gate/measurements.py",
    "pipeline/gate/re*.py",
    "pipeline/gate/versions.py",
    "pipeline/schedule.py",
    "pipeline/outdated.py",
    "science/delivery/verdict.py",
    "science/delivery/drift.py",
    "science/delivery/clock.py",
    "science/degradation/timeline/uncertainty.py",
]
TESTS = ["science/test_verdict.py", "science/test_uncertainty.py", "pipeline/test_gate.py", "pipeline/test_schedule.py"]
# Without those that only make a line crash, such as a shift in place of a sum, as any test would catch these.
OPERATORS = (
    r"_(Add_Sub|Sub_Add|Mul_Div|Div_Mul|BitAnd_BitOr|Lt_GtE|LtE_Gt|Gt_LtE|GtE_Lt|Eq_NotEq|NotEq_Eq|Delete_\w+)$"
    r"|AddNot|True|AndWithOr|OrWithAnd|Break|NumberReplacer|ZeroIteration"
)
LIMIT_CPU_S = 600


class Contexts:
    """Tells coverage which test is running."""

    def __init__(self, measuring: coverage.Coverage) -> None:
        self._measuring = measuring

    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        self._measuring.switch_context(item.nodeid)


def passes(tree: Path, tests: Sequence[str], with_coverage: bool = False) -> bool:
    """In a fork, which has the heavy libraries loaded and none of ours."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    resource.setrlimit(resource.RLIMIT_CPU, (LIMIT_CPU_S, LIMIT_CPU_S))
    # The tests then keep what they build once, beside their own folder.
    os.environ["PYTEST_XDIST_WORKER"] = "mutants"
    os.chdir(tree)
    os.dup2(os.open(tree / "log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
    sys.path[:0] = [str(tree / package) for package in PACKAGES]
    measuring = coverage.Coverage(data_file=tree / "lines", include=f"{tree / LIBRARY}/*")
    if with_coverage:
        measuring.start()
    arguments = ["-xq", "--tb=line", "-p", "no:cacheprovider", "--basetemp", str(tree / "tmp"), *tests]
    status = pytest.main(arguments, [Contexts(measuring)] * with_coverage)
    if with_coverage:
        measuring.stop()
        measuring.save()
    sys.stdout.flush()
    os._exit(status)


def mutants(tree: Path, number: int, seed: int) -> Iterator[tuple[Path, str]]:
    operators = [get_operator(name)() for name in operator_names() if re.search(OPERATORS, name)]
    places = []
    for path in sorted(path for pattern in TARGETS for path in (tree / LIBRARY).glob(pattern)):
        nodes = list(ast_nodes(get_ast(path.read_text())))
        for operator in operators:
            found = sum(1 for node in nodes for _ in operator.mutation_positions(node))
            places += [(path, operator, occurrence) for occurrence in range(found)]
    print(f"{len(places)} mutants in all", flush=True)
    for path, operator, occurrence in random.Random(seed).sample(places, min(number, len(places))):
        yield path, mutate_code(path.read_text(), operator, occurrence)


def is_caught(
    tree: Path, path: Path, text: str, every: Sequence[str], lines: coverage.CoverageData | None = None
) -> bool:
    original = path.read_text()
    old, new = original.splitlines(), text.splitlines()
    first = difflib.SequenceMatcher(None, old, new, autojunk=False).get_matching_blocks()[0]
    line = first.size * (first.a == 0)
    reaching = set(lines.contexts_by_lineno(str(path)).get(line + 1, [])) - {""} if lines else set()
    path.write_text(text)
    try:
        caught = not passes(tree, _spread(reaching) or every)
    finally:
        path.write_text(original)
    place = f"{path.relative_to(tree / LIBRARY)}:{line + 1}"
    print(
        f"caught {place}" if caught else f"SURVIVED {place}\n  - {old[line].strip()}\n  + {new[line].strip()}",
        flush=True,
    )
    return caught


def _spread(tests: Collection[str]) -> list[str]:
    """One case of each test before any second, as the first failure ends the run."""
    by_test = groupby(sorted(tests), key=lambda name: name.partition("[")[0])
    return [name for _, name in sorted(pair for _, cases in by_test for pair in enumerate(cases))]


def main() -> None:
    number, seed = int([*sys.argv, sys.maxsize][1]), int([*sys.argv, 0, 0][2])
    for module in ("numpy", "scipy.linalg", "scipy.optimize", "scipy.special", "pydantic_settings", "celery", "jinja2"):
        importlib.import_module(module)
    with tempfile.TemporaryDirectory() as folder:
        tree, every = Path(folder).resolve(), [f"tests/{name}" for name in TESTS]
        for name in ("shared", "cli", "services", "tests", "benchmarks"):
            shutil.copytree(ROOT / name, tree / name, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", tree)
        # Cached by content, as a mutant may have the size and the second of its original.
        sys.dont_write_bytecode = True
        compileall.compile_dir(tree, quiet=2, invalidation_mode=py_compile.PycInvalidationMode.CHECKED_HASH)
        if not passes(tree, [*every, "-k", "sound_week"]):
            sys.exit("the tests' instrument cannot be built:\n" + (tree / "log").read_text())
        faults = []
        for name, (file, old, new, word) in FAULTS.items():
            if (text := (path := tree / LIBRARY / file).read_text()).count(old) != 1:
                sys.exit(f"the fault '{name}' no longer fits {file}")
            print(f"{name}: ", end="", flush=True)
            faults.append(is_caught(tree, path, text.replace(old, new), [*every, "-k", word]))
        if not passes(tree, every, with_coverage=True):
            sys.exit("the tests fail without any fault:\n" + (tree / "log").read_text())
        (lines := coverage.CoverageData(tree / "lines")).read()
        caught = [is_caught(tree, path, text, every, lines) for path, text in mutants(tree, number, seed)]
    print(f"caught {sum(faults)} of {len(faults)} faults, and {sum(caught)} of {len(caught)} mutants")
    sys.exit(not all(faults) or sum(caught) < 0.9 * len(caught))


if __name__ == "__main__":
    main()
