"""The life benchmark is a yardstick only if it can find fault."""

import numpy as np
import pytest

import life_changes
from life_instruments import spectrometer_life
from life_mistakes import WRONG, Campaign, outcome
from life_summary import checks_of
from mfactor.science.delivery.verdict import Verdict


def test_the_campaign_sees_the_error_that_a_blind_gate_lets_through(tmp_path, monkeypatch):
    for setting in ("DERIVE_MISSING", "OFFER"):
        monkeypatch.setenv(f"MFACTOR_RECORD_FIT__{setting}", "false")
    monkeypatch.setattr("mfactor.pipeline.gate.draft.judge", lambda *_: Verdict("publish", ()))
    (home := tmp_path / "home").mkdir()
    row = Campaign(spectrometer_life(home, 9001, 2, ages="settled"), home).trial(np.random.default_rng(2), "table")
    assert (row["what"], row["told"], row["error"] > WRONG) == ("polarisation: mu2 zero", None, True)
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
