"""Each page on the whole simulated mission, in Chromium. A folder as argument keeps the mission there."""

import common  # isort: split

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Page, sync_playwright

from mfactor.archive.audit import Operator
from mfactor.archive.deliveries import delivery_name
from mfactor.archive.report import REPORT, Report
from mfactor.config.loading import load_settings
from mfactor.conversion import to_json
from mfactor.pipeline.monitors.history import index_digest
from mfactor.pipeline.workspace import Workspace
from mfactor.simulation.case import rough_truth
from mfactor.simulation.spectrometer import FIRST_DAY, Simulator
from mfactor_deliver.actions import redeliver, release

MONDAY, WEEK, REAL_DELIVERIES, ROUNDS = date(2012, 3, 19), timedelta(days=7), 3, 3
IDLE_PERCENT = 5
OPERATOR = Operator("benchmark", "timing")
FLAGS = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
CHARTS_IN_VIEW = """() => [...document.querySelectorAll("[aria-busy], .chart")]
    .every((found) => found.getBoundingClientRect().top > innerHeight || found.querySelector(".main-svg"))"""


def build(home: Path) -> None:
    home.mkdir(parents=True, exist_ok=True)
    simulator = Simulator(rough_truth(home, 1, common.reference_data("flight/instrument_events.csv")), 1)
    (workspace := Workspace(load_settings(home))).prepare()
    if not any(workspace.archive.days(workspace.scanner.instrument, MONDAY)):
        common.fill(workspace, simulator.measurements(FIRST_DAY, MONDAY))
    if not workspace.record_fits.summaries():
        common.command("keydata", "fit", "--home", home)
    common.command("reprocess", "--home", home)
    workspace = Workspace.following(load_settings(home))
    for back in reversed(range(REAL_DELIVERIES)):
        if (report := redeliver(workspace, MONDAY - back * WEEK, OPERATOR)).status == "held":
            report = release(workspace, report.name, OPERATOR)
    day = MONDAY - REAL_DELIVERIES * WEEK
    while day > workspace.profile.reference_day:
        copy_to(day, report, workspace)
        day -= WEEK


def copy_to(day: date, report: Report, workspace: Workspace) -> None:
    """An earlier week's delivery.json, with that week's measurements and the numbers of the last. It has no files."""
    shift, archive, instrument = report.day - day, workspace.archive, workspace.scanner.instrument
    reach = {when - shift if report.day - when < 10 * WEEK else when for when in report.provenance.days}
    days = {when for when in reach | {day - timedelta(days=n) for n in range(42)} if when <= day}
    used = tuple(entry.id for when in sorted(days) for entry in archive.entries(instrument, when))
    provenance = replace(report.provenance, data_until=day, measurements=used)
    provenance = replace(provenance, solar_index=index_digest(workspace.instrument, provenance.days))
    entries = tuple(replace(e, date=e.date - shift, validity_stop=e.validity_stop - shift) for e in report.days)
    name = delivery_name(day, report.processing_time - shift)
    copy = replace(report, name=name, day=day, days=entries, provenance=provenance, actions=())
    workspace.home.write(workspace.home.deliveries / name / REPORT, to_json(copy).encode())
    workspace.home.write(workspace.home.state / "expired" / name, b"")


def clocks() -> np.ndarray:
    """The time, and the processor time of the server and the browser, which other work on the machine leaves alone."""
    used = 0.0
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            used += sum(process.cpu_times()[:4])
    return np.array([time.perf_counter(), used])


def visit(page: Page, address: str) -> np.ndarray:
    """Both clocks until its text and buttons are there, and until the charts in view are drawn too."""
    start = clocks()
    assert (response := page.goto(address, timeout=0)) and response.ok, address
    usable = clocks() - start
    page.wait_for_function(CHARTS_IN_VIEW, timeout=0, polling=20)
    drawn = clocks() - start
    assert "cannot be drawn" not in page.inner_text("main"), address
    return np.r_[usable, drawn]


def wait_until_idle(server: psutil.Process) -> None:
    common.wait_for(lambda: server.cpu_percent(interval=1) < IDLE_PERCENT, 0)


def measure(home: Path) -> None:
    workspace = Workspace.following(load_settings(home))
    names, jobs = workspace.deliveries.all(), list(workspace.scanner.jobs())
    complete = [job.day for job in jobs if workspace.scanner.may_be_complete(job.inputs)][-1]
    print(f"{sum(len(job.inputs) for job in jobs)} measurements on {len(jobs)} days, and {len(names)} deliveries")
    paths = ["", "deliveries?year=2011", f"deliveries/{names[-1]}", "months/2008-06", f"days/{complete}"]
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [common.MFACTOR, "serve", "deliver", "--port", str(port), "--home", str(home)]
    with psutil.Popen(command, stderr=subprocess.DEVNULL) as server, sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS.split())
            page = browser.new_page(viewport={"width": 1360, "height": 900})
            common.wait_for(lambda: any(workspace.home.heartbeats.glob("deliver*")), 0.2)
            print("seconds: usable, its processor time, with the charts in view, its processor time")
            for path in (*paths, "instrument", "record"):
                visits = []
                for _ in range(ROUNDS + 1):
                    wait_until_idle(server)
                    visits.append(visit(page, f"http://127.0.0.1:{port}/{path}"))
                print(f"/{path}: first {visits[0].round(2)}, then a median of {np.median(visits[1:], axis=0).round(2)}")
            print(f"the server's peak: {common.peak_mb(server):.0f} MB; load average {os.getloadavg()[0]:.1f}")
        finally:
            server.terminate()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        home = Path(*sys.argv[1:] or [folder])
        if not any(home.glob("deliveries/*")):
            build(home)
        measure(home)


if __name__ == "__main__":
    main()
