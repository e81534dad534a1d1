"""One configuration in force, with real services."""

import shutil
from datetime import date, timedelta

from mfactor.archive.report import read_report
from running import System, answers, free_port, samples
from support import MONDAY, configured, lacking, mfactor_json, mfactor_refuses, wait_for


def digest_of_contaminant(report):
    return next(origin.sha256 for origin in report.provenance.key_data if origin.name == "contaminant")


def test_all_processes_follow_an_edit_and_a_rival_stops(simulated, files, tmp_path):
    key_data = shutil.copytree(simulated, tmp_path / "keydata", ignore=shutil.ignore_patterns("measurements"))
    system, table = System(tmp_path, key_data / "mfactor.toml"), key_data / "contaminant.csv"
    early = [path for path in files if path.name[8:16] <= "20120313"]
    try:
        system.drop(early)
        system.fork(timeline__trend_days=30)
        first, sound = read_report(system.delivery()), table.read_text()

        rival = configured(simulated, tmp_path / "rival", without="contaminant")
        up = "up", "--port", free_port(), "--home", system.home, "--config", rival
        mfactor_refuses("services_running", *up, values=["keydata.contaminant"])

        table.write_text(sound[:300])
        wait_for(lambda: samples(system.port)["configuration_unusable",], "the edit to be refused")
        assert "contaminant.csv" in system.status()["problems"][0]
        system.processes("mfactor_fit.worker")[0].kill()
        wait_for(lambda: samples(system.port)["worker_restarts_total",], "the worker to be replaced")
        system.wait_until_ready()

        table.write_text(sound.replace("\n205,1.6", "\n205,1.7"))
        again = mfactor_json("redeliver", MONDAY - timedelta(days=7), "--reason", "a new table", "--home", system.home)
        assert again["new_basis"]["names"] == ["contaminant"]
        table.write_text(table.read_text().replace("\n210,1.6", "\n210,1.7"))
        wait_for(lambda: system.status()["configuration"] != again["provenance"]["configuration"], "the second edit")
        system.drop(path for path in files if path not in early)
        week = read_report(wait_for(lambda: next(system.home.glob("deliveries/20120319*"), None), "the next week"))
        assert week.provenance.configuration == system.status()["configuration"]
        assert digest_of_contaminant(week) != digest_of_contaminant(first)
        assert (week.new_basis.names, week.provenance.settings["timeline.trend_days"]) == (("contaminant",), "30")
        assert [action["action"] for action in mfactor_json("audit", "--home", system.home)].count("configure") == 2

        wait_for(lambda: system.count("published/*/*") == 129 and not system.count("state/publishing/*"), "the copies")
        for folder in (system.home / "published", system.home / "deliveries" / week.name):
            (folder / "v7" / week.days[0].file).unlink()
        assert not lacking(wait_for(lambda: answers(system.port, "/readyz", 503), "the report").text, week.name, 1, 43)
        assert (samples(system.port)["published_incomplete",], week.day) == (1, date(2012, 3, 19))
    finally:
        system.close()
