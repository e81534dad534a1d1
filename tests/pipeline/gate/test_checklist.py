"""A delivery lists every check of the gate, and for one that was skipped the input that it lacked."""

import json
import pkgutil
import re
from dataclasses import replace
from importlib import import_module
from typing import get_args

from constructed import Week
from mfactor.archive.report import REPORT, read_report
from mfactor.conversion import to_json
from mfactor.pipeline import gate
from mfactor.pipeline.gate.checklist import Check, Checklist, Need, check
from mfactor.science.delivery.verdict import CheckInput, CheckRun
from mfactor.views.wording import INPUTS, worded
from mfactor_deliver.document import companion_files

MODULES = [import_module(f"{gate.__name__}.{module.name}") for module in pkgutil.iter_modules(gate.__path__)]
CHECKS = {found for module in MODULES for found in vars(module).values() if isinstance(found, Check)}


def skipped(report):
    return {run.name: run.lacks for run in report.checks if run.lacks}


def test_a_delivery_lists_each_check_once_and_each_input_has_words(directory):
    assert sorted(run.name for run in directory.sound.report.checks) == sorted(found.name for found in CHECKS)
    assert {need.code for found in CHECKS for need in found.needs} == set(get_args(CheckInput)) == set(INPUTS)


def test_a_check_that_lacks_an_input_is_not_called_and_names_the_first_that_it_lacks(week):
    needs = Need("spectra", lambda _: True), Need("fit", lambda _: False), Need("version_8", lambda _: False)
    checklist = Checklist(week.evidence)
    found = [checklist.run(check(str(count), *needs[:count])(lambda _, value: [value]), 7) for count in (1, 3)]
    assert (found, checklist.runs) == ([[7], []], [CheckRun("1", None), CheckRun("3", "fit")])


def test_what_is_skipped_follows_the_instrument_the_method_and_the_deliveries(directory, week):
    first = skipped(directory.sound.report)
    assert first == {
        "basis": "earlier_delivery",
        "offset": "adopted_file",
        "reference_hits": "lone_reference",
        "reference_levels": "instrument_model",
        "found_events": "instrument_model",
        "version_8": "version_8",
        "pmds": "version_8",
        "solar_index": "solar_activity",
    }
    directory.store(offset=-7), week.by_the_note().fits.clear()
    week[0].paths["limb"] = replace(week[0].paths["limb"], uncertainty=None)
    assert dict(skipped(directory.draft(week).report).items() ^ first.items()) == {
        "basis": "earlier_delivery",
        "residuals": "fit",
        "misfit": "running_estimate",
        "uncertainty": "stated_uncertainty",
    }


def test_an_instrument_of_bands_with_one_path_skips_the_checks_of_spectra_and_of_agreement():
    evidence = Week("bands").evidence
    lacking = {found.name: found.lacks(evidence) for found in CHECKS}
    assert [lacking[name] for name in ("distance", "residuals", "content")] == ["spectra", "three_paths", None]


def test_the_checks_are_stored_and_shown_and_format_4_is_read_without_them(directory, tmp_path):
    files = companion_files(report := worded(directory.sound.report), b"", "Miniature")
    shown = files["delivery.html"].decode().partition('id="checks"')[2].partition("</p>")[0]
    assert re.findall(r">(\w+)</span>", shown) == list(skipped(report))
    content = json.loads(files[REPORT])
    assert (content["format"], content["checks"][0]) == (5, {"name": "finite", "lacks": None})
    del content["checks"]
    (tmp_path / REPORT).write_text(json.dumps(content | {"format": 4}))
    assert to_json(read_report(tmp_path)) == to_json(replace(report, checks=(), format=4))
