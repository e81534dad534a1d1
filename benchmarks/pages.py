"""Each page on the whole simulated mission, or on a copy of any data directory, in Chromium."""

import common  # isort: split

import argparse
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Page, sync_playwright

from mfactor.archive.audit import Operator
from mfactor.archive.deliveries import delivery_name
from mfactor.archive.home import Home
from mfactor.archive.report import REPORT, Report
from mfactor.config.loading import load_settings
from mfactor.conversion import to_json
from mfactor.formats.readers import read_measurements
from mfactor.formats.solar_reference import read_solar_reference
from mfactor.formats.source import read_source
from mfactor.pipeline.monitors.history import index_digest
from mfactor.pipeline.monitors.isrf import IsrfDay
from mfactor.pipeline.record_parts import compute_missing, parts_of
from mfactor.pipeline.workspace import Workspace
from mfactor.science.isrf.retrieval import Retrieval, retrieve
from mfactor.simulation.case import rough_truth
from mfactor.simulation.gome import GomeSimulator, monthly_calendar
from mfactor.simulation.spectrometer import FIRST_DAY, Simulator
from mfactor_deliver.actions import redeliver, release
from mfactor_deliver.pages import warming

MONDAY, WEEK, REAL_DELIVERIES = date(2012, 3, 19), timedelta(days=7), 3
IDLE_PERCENT, IDLE_TRIES = 5, 6
MARK = "pages-benchmark"
FLIGHT_SPECTRUM, WIDTH_NOISE = "flight/SCIA_solar_20100218_001750_D0_41668.dat", 0.001
SCREEN = {"width": 1360, "height": 900}
OPERATOR = Operator("benchmark", "timing")
FLAGS = (
    "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync "
    # Chromium's own toolbar is a web page, whose time is not ours.
    "--disable-features=InitialWebUI,WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI"
)
CHARTS_IN_VIEW = """() => [...document.querySelectorAll("[aria-busy], .chart")]
    .every((found) => found.getBoundingClientRect().top > innerHeight || found.querySelector(".main-svg"))"""


def build(home: Path) -> None:
    """Each step is left out if it is done, so a kept directory only catches up with a new method."""
    if not (home / "mfactor.toml").exists():
        simulator = Simulator(rough_truth(home, 1, common.reference_data("flight/instrument_events.csv")), 1)
        (workspace := Workspace(load_settings(home))).prepare()
        common.fill(workspace, simulator.measurements(FIRST_DAY, MONDAY))
    if not Workspace(load_settings(home)).record_fits.summaries():
        common.command("keydata", "fit", "--home", home)
    workspace = with_further_monitors(home)
    if any(map(workspace.results.is_pending, workspace.scanner.jobs())) or not workspace.deliveries.all():
        common.command("reprocess", "--home", home)
        deliver(workspace)


def with_further_monitors(home: Path) -> Workspace:
    """The simulator's Sun has invented lines, so each day gets the retrieval of the flight spectrum, with noise."""
    config, reference = home / "mfactor.toml", common.reference_data("solar/sao2010.solref.converted.gz")
    if "solar_reference" not in config.read_text():
        config.write_text(config.read_text().replace("[keydata]", f'[keydata]\nsolar_reference = "{reference}"'))
    (workspace := Workspace(settings := load_settings(home))).prepare()
    if not any(workspace.setup.gome.jobs()):
        simulator = GomeSimulator(workspace.setup.gome.profile)
        common.fill(workspace, (simulator.orbit(*when) for when in monthly_calendar()))
    for job in filter(workspace.results.is_pending, workspace.setup.gome.jobs()):
        workspace.setup.gome.run(job)
    (flight,) = read_measurements(read_source(common.reference_data(FLIGHT_SPECTRUM)), workspace.profile)
    sun, random = read_solar_reference(read_source(reference)), np.random.default_rng(1)
    lines = [
        fit.result
        for fit in retrieve(flight, workspace.setup.isrf.profile.lines, sun, workspace.instrument, settings.isrf)
    ]
    for job in filter(workspace.results.is_pending, workspace.setup.isrf.jobs()):
        noisy = (replace(r, fwhm_nm=r.fwhm_nm and r.fwhm_nm * random.normal(1, WIDTH_NOISE)) for r in lines)
        noon = datetime(job.day.year, job.day.month, job.day.day, 12, tzinfo=UTC)
        workspace.results.save(
            job, IsrfDay(job.day, (Retrieval(workspace.profile.orbit_at(noon), noon, tuple(noisy)),))
        )
    return workspace


def deliver(workspace: Workspace) -> None:
    home = workspace.home
    for folder in (home.deliveries, home.published, home.state / "expired"):
        shutil.rmtree(folder, ignore_errors=True)
    workspace.prepare()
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


def wait_until_idle(server: psutil.Process, for_s: float) -> None:
    """One that waits for workers never is, as a copy may have a delivery due."""
    for _ in range(IDLE_TRIES):
        if server.cpu_percent(interval=for_s) < IDLE_PERCENT:
            return


def measure(home: Path, rounds: int) -> None:
    workspace = Workspace.following(load_settings(home))
    names, jobs = workspace.deliveries.all(), list(workspace.scanner.jobs())
    complete = [job.day for job in jobs if workspace.scanner.may_be_complete(job.inputs)][-1]
    print(f"{sum(len(job.inputs) for job in jobs)} measurements on {len(jobs)} days, and {len(names)} deliveries")
    started, parts = time.process_time(), parts_of(workspace.setup, workspace.home)
    missing = sum(not part.path.exists() for part in parts)
    compute_missing(workspace.setup, workspace.home, parts)
    print(f"{missing} of the record's {len(parts)} half-years: {time.process_time() - started:.1f} s of processor time")
    month = f"months/{jobs[len(jobs) // 2].day:%Y-%m}"
    year = f"deliveries?year={names[len(names) // 2][:4]}"
    paths = ["", year, month, "quarantine", f"deliveries/{names[-1]}", f"days/{complete}"]
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    Home(home).mark_replay()
    command = [common.MFACTOR, "serve", "deliver", "--port", str(port), "--home", str(home)]
    with (
        psutil.Popen(command, stderr=subprocess.DEVNULL) as server,
        sync_playwright() as playwright,
        tempfile.TemporaryDirectory() as browsers_folder,
    ):
        try:
            # With a folder, the browser keeps scripts and their compiled code, as a user's does. It starts empty.
            browser = playwright.chromium.launch_persistent_context(
                browsers_folder, executable_path=shutil.which("chromium"), args=FLAGS.split(), viewport=SCREEN
            )
            common.wait_for(lambda: any(workspace.home.heartbeats.glob("deliver*")), 0.2)
            time.sleep(warming.WAIT_S)
            wait_until_idle(server, 2)
            print(f"the server's start, with its warm-up: {sum(server.cpu_times()[:2]):.1f} s of processor time")
            print("seconds: usable, its processor time, with the charts in view, its processor time")
            for path in (*paths, "instrument", "record", "slit-function", "gome"):
                visits = []
                for _ in range(rounds + 1):
                    wait_until_idle(server, 0.5)
                    visits.append(visit(browser.pages[0], f"http://127.0.0.1:{port}/{path}"))
                print(f"/{path}: first {visits[0].round(2)}, then a median of {np.median(visits[1:], axis=0).round(2)}")
            print(f"the server's peak: {common.peak_mb(server):.0f} MB; load average {os.getloadavg()[0]:.1f}")
            browser.close()
        finally:
            server.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="keeps the mission, which takes minutes to build")
    parser.add_argument("--rounds", type=int, default=3, help="visits of each page after the first")
    parser.add_argument("--copy-of", type=Path, metavar="DIR", help="a data directory to time instead of the mission")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.copy_of:
            return measure(shutil.copytree(arguments.copy_of, Path(folder, "home"), symlinks=True), arguments.rounds)
        home = (arguments.folder or Path(folder)).absolute()
        if any(home.glob("*")) and not (home / MARK).exists():
            parser.error(f"{home} was not made by this benchmark, which would replace its deliveries")
        home.mkdir(parents=True, exist_ok=True)
        (home / MARK).touch()
        build(home)
        measure(home, arguments.rounds)


if __name__ == "__main__":
    main()
