"""The API of a running system."""

import http.client
import json
from datetime import timedelta

import psutil

from manual import console_line, in_shell
from mfactor.formats.spectrum import spectrum_text
from running import TOKEN, get, samples
from support import MONDAY, OPERATOR, hold_delivery, only, open_workspace, step_in, tool, wait_for


def raw_status(port, method, path, headers=()):
    """With the path and the headers exactly as given."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request(method, path, headers=dict(headers))
    status = connection.getresponse().status
    connection.close()
    return status


def test_the_api(home, system, simulator, profile, tmp_path):
    held = hold_delivery(open_workspace(home), simulator)
    system.fork_services(api_token=TOKEN, max_upload_mb=1)
    system.wait_until_ready()
    first, port, why = only(home / "deliveries"), system.port, {"reason": "because", "who": "night shift"}

    routes = get(port, "/openapi.json").json()["paths"]
    changing = [path.replace("{name}", held.name) for path, methods in routes.items() if "post" in methods]
    assert len(changing) == 13
    assert all(methods["post"]["security"] for methods in routes.values() if "post" in methods)
    assert {system.post(path, None, json=why).status_code for path in changing} == {401}
    assert [system.post(changing[1], token, json=why).status_code for token in ("correct", TOKEN + "s")] == [401] * 2

    event = why | {"kind": "gain_change", "day": "2013-01-01"}
    assert system.post("/api/declarations", json=event).json()["event"]["last_day"] == "9999-12-31"
    assert [found["kind"] for found in system.status()["declared"]] == ["gain_change"]
    assert [system.post("/api/declarations/revert", json=event).status_code for _ in range(2)] == [200, 400]

    assert [entry["status"] for entry in get(port, "/api/deliveries").json()] == ["published", "held"]
    assert get(port, f"/api/deliveries/{first.name}").json() == json.loads((first / "delivery.json").read_text())
    product = min((first / "v8").iterdir())
    assert get(port, f"/api/deliveries/{first.name}/files/v8/{product.name}").content == product.read_bytes()
    (first / "MD5SUMS").rename(home / "moved")
    (first / "MD5SUMS").symlink_to(home / "layout.json")
    for outside in (
        "../../layout.json",
        "%2e%2e/%2e%2e/layout.json",
        "v8/../../../audit.jsonl",
        f"/{home}/layout.json",
        "MD5SUMS",
    ):
        assert raw_status(port, "GET", f"/api/deliveries/{first.name}/files/{outside}") == 404
    assert raw_status(port, "GET", "/api/deliveries/%2e%2e/files/layout.json") == 404

    assert system.post(f"/api/deliveries/{held.name}/release", json={"reason": " "}).status_code == 400
    assert system.post(f"/api/deliveries/{held.name}/release", json=why).json()["status"] == "published"
    assert system.post(f"/api/deliveries/{held.name}/release", json=why).status_code == 400
    step = {**why, "measurement": step_in(held)}
    assert system.post("/api/exclusions", json=step).status_code == 200
    assert system.post("/api/exclusions", json={**why, "measurement": "state62_19990101"}).status_code == 404
    again = system.post("/api/redeliveries", json={**why, "day": str(MONDAY)})
    assert (again.status_code, again.json()["changes"]["removed_measurements"]) == (201, [step["measurement"]])
    assert system.post("/api/inclusions", json=step).status_code == 200
    actions = [action for action in get(port, "/api/audit").json() if not action["event"]]
    assert [action["action"] for action in actions] == ["redeliver", "release", "exclude", "redeliver", "include"]
    assert (actions[0]["who"], actions[-1]["who"]) == (OPERATOR.who, "night shift (API, 127.0.0.1)")

    too_large = {"Authorization": f"Bearer {TOKEN}", "Content-Length": str(2**21)}
    assert [raw_status(port, "POST", path, too_large) for path in ("/api/uploads", "/api/redeliveries")] == [413, 413]
    assert system.post("/api/uploads", content=iter([b"x" * 2**19] * 2 + [b"x"])).status_code == 413
    assert not list(home.glob("state/scratch/*upload"))
    before = samples(port)
    text = spectrum_text(simulator.measure(profile.state(62), MONDAY + timedelta(days=2)))
    answer = system.post("/api/uploads", params={"name": "../../evil.tmp"}, content=text)
    assert answer.status_code == 202
    assert "/" not in answer.json()["file"]
    wait_for(
        lambda: system.status()["calendar"][-1]["outcome"] == "incomplete" and system.count("archive/*/2012/03/21/*"),
        "the upload",
    )
    key = "measurements_total", "accepted", "62"
    wait_for(lambda: samples(port)[key] == before[key] + 1, "the count")
    assert [before["deliveries_total", outcome] for outcome in ("published", "held", "released")] == [2, 1, 1]

    tool("curl")
    (tmp_path / "state49.csv").write_text(
        spectrum_text(simulator.measure(profile.state(49), MONDAY + timedelta(days=2)))
    )
    curl = console_line("docs/operation.md", "curl")
    assert "//127.0.0.1:8000/" in curl
    variables = {"MFACTOR_API_TOKEN": TOKEN, "no_proxy": "*"}
    file = json.loads(in_shell(curl.replace(":8000/", f":{port}/"), cwd=tmp_path, env=variables).stdout)["file"]
    wait_for(lambda: get(port, f"/api/uploads/{file}").json()["outcome"] != "waiting", "the upload's outcome")
    assert get(port, f"/api/uploads/{file}").json()["outcome"] == "accepted"
    assert system.count("archive/*/2012/03/21/state49*") == 1


def test_with_no_token_set_changes_are_refused(home, system):
    system.fork("serve", "deliver", "--port", system.port, api_token="")
    system.wait_until_ready()
    for token in (None, "x"):
        assert system.post("/api/redeliveries", token, json={"day": str(MONDAY), "reason": "x"}).status_code == 403
    (process,) = system.started
    listening = [c.laddr for c in psutil.Process(process.pid).net_connections() if c.status == psutil.CONN_LISTEN]
    assert listening == [("127.0.0.1", system.port)]
