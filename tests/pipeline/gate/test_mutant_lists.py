"""`make mutants` takes an hour, so a line of its lists that has left the source must show before."""

import tomllib

from mutant_faults import FAULTS
from support import ROOT

LIBRARY = ROOT / "shared/mfactor"


def test_each_deliberate_fault_has_one_place():
    assert [name for name, (file, text, *_) in FAULTS.items() if (LIBRARY / file).read_text().count(text) != 1] == []


def test_each_reason_for_a_survivor_is_of_a_line_that_exists():
    reasons = tomllib.loads((ROOT / "benchmarks/mutant_survivors.toml").read_text())
    lines = [(module, text) for by_module in reasons.values() for module, texts in by_module.items() for text in texts]
    sources = {module: "".join(file.read_text() for file in LIBRARY.rglob(f"{module}.py")) for module, _ in lines}
    assert [(module, text) for module, text in lines if text not in sources[module]] == []
