"""The one function that turns findings into a verdict."""

import re
from dataclasses import replace
from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mfactor.science.delivery.causes import Cause, Topic
from mfactor.science.delivery.verdict import Finding, Harm, judge
from support import ROOT


def finding(error, limit=0.05, **more):
    return Finding("check", "what", Harm(error, limit), **more)


@pytest.mark.parametrize(
    ("found", "grade", "outcome"),
    [
        (finding(0.0), "note", "publish"),
        (finding(0.0029), "note", "publish"),
        (finding(0.003), "warning", "warn"),
        (finding(0.0499), "warning", "warn"),
        (finding(0.05), "hold", "hold"),
        (finding(None), "hold", "hold"),
        (finding(0.0019, 0.004), "note", "publish"),
        (finding(0.002, 0.004), "warning", "warn"),
        (finding(0.9, None), "warning", "warn"),
        (finding(0.0499, standing=True), "fact", "publish"),
        (finding(0.05, standing=True), "hold", "hold"),
    ],
)
def test_the_size_against_the_limit_decides(found, grade, outcome):
    verdict = judge([found])
    assert (verdict.outcome, verdict.findings[0].grade) == (outcome, grade)


@pytest.mark.parametrize(
    ("error", "key", "grade"),
    [(0.1875, "a", "warning"), (None, "a", "warning"), (0.19, "a", "hold"), (0.1, "b", "hold"), (0.1, None, "hold")],
)
def test_a_release_covers_its_own_finding_until_that_has_grown(error, key, grade):
    (found,) = judge([finding(error, lasting=key and Topic("drift", key))], {Topic("drift", "a"): 0.125}).findings
    assert (found.grade, found.released_error) == (grade, 0.125 if grade == "warning" else None)
    remark, _, rest = str(found).rpartition(str(replace(found, released_error=None)))
    assert (bool(remark), rest) == (grade == "warning", "")


@given(st.lists(st.floats(0, 0.1)), st.floats(0, 0.1))
def test_a_further_finding_never_makes_the_verdict_milder_and_the_worst_comes_first(errors, further):
    before, after = (judge(map(finding, sizes)) for sizes in (errors, [*errors, further]))
    assert ["publish", "warn", "hold"].index(after.outcome) >= ["publish", "warn", "hold"].index(before.outcome)
    sizes = [min(found.harm.error, 0.05) for found in after.findings]
    assert sizes == sorted(sizes, reverse=True)


def test_only_holds_give_causes_each_once_and_unknown_ones_come_last():
    def caused(error, kind, subject, why="why"):
        return finding(error, cause=Cause(kind, date(2012, 3, 19), subject, "refused", (), why))

    unknown, known = caused(1, "unknown", "x"), caused(1, "gap", "y")
    assert judge([unknown, known, caused(1, "gap", "y", "other"), caused(0.01, "gap", "z")]).causes == (known.cause,)
    assert judge([unknown]).causes == (unknown.cause,)


def test_a_finding_says_its_error_and_its_place():
    harm = Harm(0.0123, 0.05, "nadir", "ESM 61°", 240.06, date(2012, 3, 19))
    assert str(Finding("gap", "a", harm)) == "a; the error could be 1.23% (nadir, ESM 61°, 240.1 nm, 2012-03-19)"
    assert [str(Finding("content", "a", harm)), str(finding(0.0)), str(Harm(None))] == ["a", "what", "any size"]


def test_the_manual_has_every_check():
    sources = (path.read_text() for path in (ROOT / "shared/mfactor/pipeline/gate").glob("*.py"))
    checks = {check for text in sources for check in re.findall(r'Finding\(\s*"(\w+)"', text)}
    table = (ROOT / "docs/operation.md").read_text().partition("| Check |")[2].partition("\n\n")[0]
    assert {check for row in table.splitlines()[2:] for check in re.findall(r"`(\w+)`", row.split("|")[1])} == checks


def test_findings_that_do_not_hold_are_listed_by_size_and_holds_as_they_came():
    harms = Harm(0.001, 0.02), Harm(0.03, 0.02), Harm(0.002, 0.02), Harm(0.04, 0.02)
    findings = [Finding("change", str(number), harm) for number, harm in enumerate(harms)]
    assert [found.what for found in judge(findings).findings] == ["1", "3", "2", "0"]


def test_a_finding_is_the_same_by_its_topic_or_else_by_its_place_and_subject():
    def finding(path="limb", subject="a", lasting=None, error=0.01):
        cause = Cause("gap", date(2012, 3, 5) + timedelta(error * 100), subject, "few_measurements", ())
        return Finding("gap", "what", Harm(error, path=path), cause, lasting=lasting).identity

    assert finding() == finding(error=0.02) and len({finding(), finding("nadir"), finding(subject="b")}) == 3
    assert finding(lasting=Topic("misfit")) == finding("nadir", lasting=Topic("misfit"))
