"""The server against HTTP's rules and its own OpenAPI description."""

import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import jsonschema
from openapi_spec_validator import validate

from mfactor_deliver.guard import WRONG_TOKEN_DELAY_S
from running import CLIENT, TOKEN, answers, get
from support import only, wait_for


def test_answers_are_described_head_works_and_guesses_are_slowed(home, system):
    system.fork("serve", "deliver", "--port", system.port, api_token=TOKEN)
    wait_for(lambda: answers(system.port, "/healthz"), "the service")
    assert "no worker is consuming" in answers(system.port, "/readyz", 503).text
    validate(description := get(system.port, "/openapi.json").json())

    seen = set()
    for template, methods in description["paths"].items():
        path = re.sub(r"\{\w+\}", "none", template)
        if "post" in methods:
            bodies = [{"day": "1990-01-01"}, {"reason": "x"}, {"reason": "x", "measurement": "state62_19990101"}]
            tried = [system.post(path, token=None), system.post(path), system.post(path, files={"a": b"b"})]
            tried += [] if "uploads" in path else [system.post(path, json=body) for body in bodies]
        else:
            tried = [get(system.port, path)] if path != template or "/api/" in path or path.endswith("z") else []
        for answer in tried:
            listed = methods[answer.request.method.lower()]["responses"]
            assert str(answer.status_code) in listed, (template, answer.status_code)
            if answer.status_code in (400, 401, 404, 415):
                schema = listed[str(answer.status_code)]["content"][answer.headers["content-type"]]["schema"]
                jsonschema.validate(answer.json(), schema)
            seen.add(answer.status_code)
    assert seen >= {200, 400, 401, 404, 415, 422, 503}

    for path in ("/healthz", "/api/deliveries/none", f"/api/deliveries/{only(home / 'deliveries').name}/files/MD5SUMS"):
        head, whole = CLIENT.head(f"http://127.0.0.1:{system.port}{path}"), get(system.port, path)
        assert (head.status_code, int(head.headers["content-length"])) == (whole.status_code, len(whole.content))
    with socket.create_connection(("127.0.0.1", system.port)) as raw:
        raw.sendall(b"HEAD /healthz HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n")
        assert raw.makefile("rb").read().endswith(b"\r\n\r\n")

    def guess(number):
        """Each claims to come from another address."""
        headers = {"Authorization": f"Bearer slip{number}", "X-Forwarded-For": f"192.0.2.{number}"}
        return CLIENT.post(f"http://127.0.0.1:{system.port}/api/uploads", headers=headers).status_code

    started = time.monotonic()
    with ThreadPoolExecutor(3) as pool:
        codes = pool.map(guess, range(3))
    # A least time, which no load can spoil.
    assert (list(codes), time.monotonic() - started >= 3 * WRONG_TOKEN_DELAY_S) == ([401] * 3, True)
    logged = [(line["client"], line["path"]) for line in system.logged() if line["event"] == "wrong token"]
    assert (logged, "slip" in system.log.read_text()) == ([("127.0.0.1", "/api/uploads")] * 3, False)
