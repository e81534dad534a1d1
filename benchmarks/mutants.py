"""Put faults into the gate, the scheduler and the uncertainties, one at a time, and see whether the tests notice.

The faults are those of `mutant_faults.py`, and then Cosmic Ray's mutants. No file is changed: each fault is
swapped into a fork of one pytest session, which runs the tests that reach its line, the quickest first.
`mutant_survivors.toml` says why each survivor survives.
Arguments: the number of mutants (default all), and the seed of that sample.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import ast
import gc
import random
import re
import resource
import signal
import sys
import time
import tomllib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from itertools import accumulate, groupby
from pathlib import Path
from typing import NamedTuple

import coverage
import pytest
from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.plugins import get_operator, operator_names

from mutant_faults import FAULTS
from mutant_swap import swap_in

ROOT = Path(__file__).resolve().parents[1]
LIBRARY, SURVIVORS = ROOT / "shared/mfactor", ROOT / "benchmarks/mutant_survivors.toml"
TARGETS = ["pipeline/gate/*.py", "pipeline/schedule.py", "pipeline/outdated.py", "science/delivery/*.py"]
TARGETS += ["science/track/estimate.py"]
# These make, parse and apply the files. The tests that check them are too slow for this.
NOT_TARGETS = ("products.py", "version_8.py", "end_to_end.py", "equivalent.py", "response.py")
TESTS = [
    "tests/pipeline/gate",
    "tests/science/delivery",
    "tests/science/test_verdict.py",
    "tests/science/test_rules.py",
]
TESTS += ["tests/science/test_estimate.py", "tests/science/test_timeline.py", "tests/science/test_estimation.py"]
TESTS += ["tests/pipeline/test_gate.py", "tests/pipeline/test_schedule.py", "tests/pipeline/test_in_force.py"]
# Without those that only make a line crash, such as a shift in place of a sum, as any test would catch these.
OPERATORS = (
    r"_(Add_Sub|Sub_Add|Mul_Div|Div_Mul|BitAnd_BitOr|Lt_GtE|LtE_Gt|Gt_LtE|GtE_Lt|Eq_NotEq|NotEq_Eq|Delete_\w+)$"
    r"|AddNot|True|AndWithOr|OrWithAnd|Break|NumberReplacer|ZeroIteration"
)
# A mutant that so many CPU seconds of tests have not caught counts as a survivor, though a later test might catch it.
# Less is spent on a line that is known to have survivors.
PATIENCE_S, KNOWN_PATIENCE_S = 12.0, 1.5
NO_REASON = "NO REASON YET"
# One with which a test runs so much longer, or asks for so much memory, is in an endless loop and counts as caught.
ENDLESS_S, ENDLESS_BYTES = 10, 8 << 30
# A test that has just caught a mutant is likely to catch the next.
LATEST_CATCHERS = 3
WANTED_SHARE = 0.9


class Mutant(NamedTuple):
    path: Path
    line: int
    text: str


def mutants_of(path: Path) -> Iterator[Mutant]:
    """But for the arguments of decorators, such as `frozen`, which cannot be swapped into a loaded class."""
    text, operators = (
        path.read_text(),
        [get_operator(name)() for name in operator_names() if re.search(OPERATORS, name)],
    )
    lines = text.splitlines(keepends=True)
    starts = [0, *accumulate(map(len, lines))]
    for node in ast_nodes(get_ast(text)):
        for operator in operators:
            for index, ((line, _), _) in enumerate(operator.mutation_positions(node)):
                if not lines[line - 1].lstrip().startswith("@"):
                    # An operator changes its node in place.
                    mutated = operator.mutate(deepcopy(node, {id(node.parent): node.parent}), index)
                    end = starts[node.end_pos[0] - 1] + node.end_pos[1]
                    yield Mutant(path, line, text[: end - len(node.get_code())] + mutated.get_code() + text[end:])


def kind_of(file: str, line: str) -> str:
    """Why a mutant of this line survives."""
    kinds = tomllib.loads(SURVIVORS.read_text()).items()
    fitting = (kind for kind, files in kinds if any(text in line for text in files.get(Path(file).stem, ())))
    return next(fitting, NO_REASON)


class Campaign:
    """A pytest plugin. It runs each test once, to learn its lines and its time, and keeps the session's fixtures."""

    def __init__(self, paths: Sequence[Path], mutants: Sequence[Mutant]) -> None:
        self._paths, self._mutants, self._is_fork = paths, mutants, False
        self._seconds: dict[pytest.Item, float] = {}
        self._reaching: dict[Path, dict[int, set[pytest.Item]]] = defaultdict(lambda: defaultdict(set))
        self._catches: dict[Path, dict[pytest.Item, int]] = defaultdict(dict)
        self.caught, self.tried, self.kinds = Counter[str](), Counter[str](), Counter[str]()

    def pytest_runtest_makereport(self, item: pytest.Item, call: pytest.CallInfo) -> None:
        if call.excinfo and self._is_fork:
            os._exit(1)
        if call.excinfo:
            pytest.exit(f"{item.nodeid} fails without any fault: {call.excinfo.value!r}")

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo) -> None:
        print(excinfo.value)

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed:
            pytest.exit("some tests cannot be collected")
        self._learn(session.items)
        gc.freeze()  # Or each fork would copy all that its collector visits.
        for name, (file, old, new, word) in FAULTS.items():
            if (text := (LIBRARY / file).read_text()).count(old) != 1:
                pytest.exit(f"the fault '{name}' no longer fits {file}")
            tests = [item for item in session.items if word in item.name]
            is_caught = self._catcher(Mutant(LIBRARY / file, 0, text.replace(old, new)), tests)
            self._count("deliberate faults", bool(is_caught), name)
        for path, mutants in groupby(self._mutants, key=lambda mutant: mutant.path):
            if self._catcher(Mutant(path, 0, path.read_text()), self._tests_of(path, self._reaching[path])[:5]):
                pytest.exit(f"the tests fail on {path} as it is, once that is swapped in")
            for mutant in mutants:
                self._try(mutant)
        return True

    def _learn(self, items: Sequence[pytest.Item]) -> None:
        measuring = coverage.Coverage(data_file=None, include=list(map(str, self._paths)))
        measuring.start()
        for item in items:
            measuring.switch_context(item.nodeid)
            start = time.process_time()
            _run(item)
            self._seconds[item] = time.process_time() - start
        measuring.stop()
        by_id = {item.nodeid: item for item in items}
        for path in self._paths:
            for line, names in measuring.get_data().contexts_by_lineno(str(path)).items():
                self._reaching[path][line] = {by_id[name] for name in names if name}

    def _try(self, mutant: Mutant) -> None:
        path, line = mutant.path, mutant.line
        old, new = (text.splitlines()[line - 1].strip() for text in (path.read_text(), mutant.text))
        kind = kind_of(path.name, old)
        tests = self._tests_of(path, [line], PATIENCE_S if kind == NO_REASON else KNOWN_PATIENCE_S)
        if catcher := self._catcher(mutant, tests):
            self._catches[path][catcher] = line
        place = str(path.relative_to(LIBRARY))
        if not catcher:
            self.kinds[kind] += 1
            new += f"\n  {kind}"
        self._count(place, bool(catcher), f"{place}:{line}\n  - {old}\n  + {new}")

    def _tests_of(self, path: Path, lines: Iterable[int], patience_s: float = PATIENCE_S) -> list[pytest.Item]:
        """Those that reach these lines, or else a use of what they define. The last to catch a mutant go first."""
        lines = list(lines)
        tests = set().union(*(self._reaching[path][line] for line in lines))
        if not tests and lines:
            tree = ast.parse(path.read_text())
            statement = next(node for node in tree.body if lines[0] <= node.end_lineno)
            stored = (node for node in ast.walk(statement) if isinstance(getattr(node, "ctx", None), ast.Store))
            names = {getattr(statement, "name", None)} | {node.id for node in stored if isinstance(node, ast.Name)}
            for other in self._paths:
                for number, text in enumerate(other.read_text().splitlines(), 1):
                    is_within = other == path and statement.lineno <= number <= statement.end_lineno
                    if is_within or names & set(re.findall(r"\w+", text)):
                        tests |= self._reaching[other][number]
        latest = sorted(tests & self._catches[path].keys(), key=self._catches[path].get)[-LATEST_CATCHERS:]
        ordered, total_s = sorted(tests, key=lambda test: (test not in latest, self._seconds[test])), 0.0
        return [
            test for test in ordered if (total_s := total_s + self._seconds[test]) - self._seconds[test] < patience_s
        ]

    def _catcher(self, mutant: Mutant, tests: Sequence[pytest.Item]) -> pytest.Item | None:
        """The first test that fails."""
        reading, writing = os.pipe()
        if not (child := os.fork()):
            try:
                self._is_fork = True
                resource.setrlimit(resource.RLIMIT_AS, (ENDLESS_BYTES, ENDLESS_BYTES))
                signal.setitimer(signal.ITIMER_PROF, ENDLESS_S)
                swap_in(".".join(mutant.path.relative_to(LIBRARY.parent).with_suffix("").parts), mutant.text)
                for test in tests:
                    signal.setitimer(signal.ITIMER_PROF, ENDLESS_S + 2 * self._seconds[test])
                    _run(test)
                    os.write(writing, b".")
                os._exit(0)
            finally:
                os._exit(1)
        os.close(writing)
        with os.fdopen(reading, "rb") as progress:
            passed = len(progress.read())
        return tests[passed] if os.waitpid(child, 0)[1] and tests else None

    def _count(self, group: str, is_caught: bool, what: str) -> None:
        self.tried[group] += 1
        self.caught[group] += is_caught
        if not is_caught:
            print(f"SURVIVED {what}", flush=True)


def _run(test: pytest.Item) -> None:
    test.ihook.pytest_runtest_protocol(item=test, nextitem=test.session)


def main() -> None:
    paths = sorted(path for pattern in TARGETS for path in LIBRARY.glob(pattern) if path.name not in NOT_TARGETS)
    every = sorted(mutant for path in paths for mutant in mutants_of(path))
    number, seed = int([*sys.argv, len(every)][1]), int([*sys.argv, 0, 0][2])
    print(f"{len(every)} mutants in all", flush=True)
    campaign = Campaign(paths, sorted(random.Random(seed).sample(every, min(number, len(every)))))
    os.chdir(ROOT)
    if pytest.main(
        ["-s", "-p", "no:cacheprovider", "-p", "no:terminal", "-o", "addopts=--import-mode=importlib", *TESTS],
        [campaign],
    ):
        sys.exit("the campaign has not run to its end")
    for group, tried in campaign.tried.items():
        print(f"{campaign.caught[group]:5} of {tried:4} {group}")
    missed_faults = campaign.tried.pop("deliberate faults", 0) - campaign.caught.pop("deliberate faults", 0)
    caught, tried = campaign.caught.total(), campaign.tried.total()
    print(*(f"{count:5} survivors: {kind}" for kind, count in campaign.kinds.most_common()), sep="\n")
    print(f"caught {caught} of {tried} mutants ({caught / tried:.1%})")
    sys.exit(missed_faults > 0 or caught < WANTED_SHARE * tried)


if __name__ == "__main__":
    main()
