"""The life benchmark is a yardstick only if it can find fault."""

import json
import runpy
import sys

import pytest

import life_changes
from life_mistakes import WRONG, outcome
from life_summary import checks_of
from manual import console_line, words_of
from mfactor.science.delivery.verdict import Verdict
from support import ROOT


@pytest.fixture
def life(tmp_path, monkeypatch, capsys):
    """Runs a line of the manual in this process, and returns what it has printed."""
    monkeypatch.chdir(tmp_path)

    def run(words, *options):
        program, script, *arguments = words
        assert program == "python"
        monkeypatch.setattr(sys, "argv", [script, *arguments, *options])
        runpy.run_path(str(ROOT / script), run_name="__main__")
        return capsys.readouterr().out

    return run


def rows_in(path):
    return [json.loads(line) for line in path.read_text().splitlines()[1:]]


def test_a_life_is_written_and_summed_up_again(life, tmp_path):
    """One week of one instrument stands for half a year of 20."""
    first = words_of(console_line("docs/validation.md", "python benchmarks/life.py results 10000"), {"20": 1})
    summary = life(first, "--weeks", "1")
    (week,) = rows_in(tmp_path / "results/weeks_small_10000.jsonl")
    errors = week["calculated"]["scan"], week["calculated"]["m_cal"]
    assert (week["day"], week["verdict"], 0 < max(errors) < 0.001) == ("2003-10-06", "publish", True)
    row = next(line.split() for line in summary.splitlines() if line.startswith("10000"))
    assert row[2:5] == ["1", *(f"{error:.3%}" for error in errors)]
    assert life(words_of(console_line("docs/validation.md", "python benchmarks/life.py results  "))) == summary


def test_the_campaign_sees_the_error_that_a_blind_gate_lets_through(life, tmp_path, monkeypatch):
    """One mistake in two weeks stands for 100 in 20."""
    for setting in ("DERIVE_MISSING", "OFFER"):
        monkeypatch.setenv(f"MFACTOR_RECORD_FIT__{setting}", "false")
    monkeypatch.setattr("mfactor.pipeline.gate.draft.judge", lambda *_: Verdict("publish", ()))
    words = words_of(console_line("docs/validation.md", "python benchmarks/life.py results 10030"))
    life(words, "--weeks", "2", "--trials", "1", "--kind", "table")
    (row,) = rows_in(tmp_path / "results/mistakes_small_table_10030.jsonl")
    assert (row["what"], row["told"], row["error"] > WRONG) == ("polarisation: mu3 swapped", None, True)
    assert row["error"] / 0.05 <= row["of_limit"] * 1.001 <= row["error"] / 0.007
    assert outcome(row | {"of_limit": 1.01, "told": "held"}) == "SILENT"


@pytest.mark.parametrize(("truth_fails", "counted"), [([7, 8], set()), ([8], {"content (holds)"})])
def test_the_content_check_is_excused_only_in_channels_where_the_truth_fails_it(truth_fails, counted):
    row = {"verdict": "hold", "holds": [{"check": "content"}], "warnings": [{"check": "drift"}], "content_fails": [7]}
    assert checks_of(row | {"truth_fails": truth_fails}) == {"drift (warnings)", *counted}


@pytest.mark.parametrize(
    ("advised", "named"),
    [({}, 1), ({"day": "2018-03-20"}, 0), ({"kind": "source_change", "state": 1}, 0)],
)
def test_an_undeclared_step_is_named_by_the_first_advice_with_its_kind_and_week(advised, named):
    true = {"kind": "gain_change", "day": "2018-03-07", "state": None}

    def week(day, verdict, declare, error):
        row = {"day": day, "verdict": verdict, "holds": [{"declare": declare}], "warnings": [], "error": [error]}
        return row | {"event": true, "declared": {"error": [0.001]}}

    run = [week("2018-03-12", "hold", [true | advised], 0.02), week("2018-04-09", "publish", [true], 0.007)]
    text = "\n".join(life_changes.steps({1: run}))
    assert f"named in {named} of 1" in text
    assert "declared run: 1, at most 0.60%" in text
    assert "within 0.5%: 0 of 1" in text
