import gc
import os
import shutil
from datetime import date
from pathlib import Path

# Before NumPy is loaded.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
for name in [name for name in os.environ if name.startswith("MFACTOR_")]:
    del os.environ[name]

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

import miniature  # noqa: E402
import plots_once  # noqa: E402
import stand_in_cases  # noqa: E402
from mfactor.archive.files import locked  # noqa: E402
from mfactor.runtime.logs import configure_logs  # noqa: E402
from mfactor.science.observe.scanner import ScannerModel  # noqa: E402
from mfactor.simulation.case import rough_truth, write_key_data, write_measurements  # noqa: E402
from mfactor.simulation.spectrometer import Simulator  # noqa: E402
from mfactor.simulation.truth import Truth  # noqa: E402
from requirements import has_reference_data, reference_data, skips_in_one_line  # noqa: E402
from running import System  # noqa: E402
from small_record import SmallRecord  # noqa: E402
from support import NO_RECORD_FIT, mfactor, only, open_workspace  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
configure_logs("tests", "critical")

FIRST_DAY = date(2012, 2, 20)
# The files with the longest tests. They run first, so that no process is left alone with one at the end.
LONGEST = ("test_harsh_case", "test_keydata_fit", "test_faults", "test_release", "test_record_fit", "test_deploy")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: (item.path.stem not in LONGEST, item.path.parent.name != "system"))


def pytest_collection_finish():
    gc.freeze()  # The libraries' objects need not be looked through again.


def pytest_terminal_summary(terminalreporter):
    if skipped := terminalreporter.stats.get("skipped"):
        terminalreporter.write_line(skips_in_one_line([r.longrepr[2].removeprefix("Skipped: ") for r in skipped]))


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """A folder that `build` fills once, however many processes run the tests."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base

    def folder(name, build):
        with locked(base / f"{name}.lock"):
            if not (base / f"{name}.done").exists():
                shutil.rmtree(base / name, ignore_errors=True)
                build(base / name)
                (base / f"{name}.done").touch()
        return base / name

    return folder


@pytest.fixture(scope="session", autouse=True)
def each_kind_of_plot_drawn_once(once):
    os.environ[plots_once.FOLDER_VARIABLE] = str(once("plots", Path.mkdir))
    plots_once.install()


@pytest.fixture(scope="session")
def case_named(once):
    """A case of the reference data, or else its stand-in."""

    def case(name):
        return reference_data(name) if has_reference_data(name) else once(Path(name).name, stand_in_cases.WRITERS[name])

    return case


@pytest.fixture(scope="session")
def instrument(tmp_path_factory):
    return write_key_data(tmp_path_factory.mktemp("keydata"), seed=1)


@pytest.fixture(scope="session")
def profile(instrument):
    return instrument.profile


@pytest.fixture(scope="session")
def simulator(instrument):
    return Simulator(Truth(instrument), seed=1, lost_fraction=0)


@pytest.fixture(scope="session")
def model(simulator, instrument, profile):
    return ScannerModel(instrument, {s.id: simulator.measure(s, profile.reference_day) for s in profile.states})


@pytest.fixture(scope="session")
def rough(tmp_path_factory):
    """A simulator with all effects on."""
    return Simulator(rough_truth(tmp_path_factory.mktemp("rough"), seed=2), seed=2, lost_fraction=0)


@pytest.fixture(scope="session")
def rough_model(rough, profile):
    return ScannerModel(rough.truth.instrument, {s.id: rough.measure(s, profile.reference_day) for s in profile.states})


@pytest.fixture(scope="session")
def rough_case(case_named):
    """The independently simulated case that breaks the assumptions of Bramstedt (2014)."""
    return case_named("case-rough")


@pytest.fixture(scope="session")
def rough_home(once, rough_case):
    arguments = "run", rough_case / "measurements", "--config", rough_case / "mfactor.toml"
    return once("rough", lambda home: mfactor(*arguments, "--home", home))


@pytest.fixture(scope="session")
def simulated(once, simulator):
    """A case up to Tuesday 20 March 2012, when the data clock makes Monday's delivery due. Its record is not fitted."""

    def build(folder):
        write_key_data(folder, seed=1)
        (folder / "mfactor.toml").write_text(NO_RECORD_FIT + (folder / "mfactor.toml").read_text())
        list(write_measurements(folder, simulator, FIRST_DAY, date(2012, 3, 20)))

    return once("simulated", build)


@pytest.fixture(scope="session")
def calm_home(once, simulated):
    """The simulated case after an undisturbed `mfactor run`. Tests only read it."""
    arguments = "run", simulated / "measurements", "--config", simulated / "mfactor.toml", "--workers", 2
    return once("calm", lambda home: mfactor(*arguments, "--home", home))


@pytest.fixture(scope="session")
def calm_delivery(calm_home):
    return only(calm_home / "deliveries")


@pytest.fixture
def home(calm_home, tmp_path):
    """A copy of the calm run's data directory, to change."""
    return shutil.copytree(calm_home, tmp_path / "home")


@pytest.fixture
def filled(simulated, calm_home, tmp_path):
    """A workspace with the measurements up to Monday in its archive, and nothing computed."""
    workspace = open_workspace(tmp_path / "filled", simulated / "mfactor.toml")
    shutil.copytree(calm_home / "archive", workspace.home.archive, dirs_exist_ok=True)
    shutil.rmtree(workspace.home.archive / "sciamachy/2012/03/20")
    return workspace


@pytest.fixture(scope="session")
def case(case_named):
    """The independently simulated case of March 2012."""
    return case_named("case-2012-03")


@pytest.fixture(scope="session")
def case_home(once, case):
    arguments = "run", case / "measurements", "--config", case / "mfactor.toml", "--day", "2012-03-19"
    return once("case", lambda home: mfactor(*arguments, "--workers", 2, "--home", home))


@pytest.fixture(scope="session")
def note_delivery(once, case):
    """The same by the method of Bramstedt (2014)."""
    arguments, variables = (
        ("run", case / "measurements", "--config", case / "mfactor.toml"),
        {"MFACTOR_FIT__METHOD": "note"},
    )
    return only(once("note", lambda home: mfactor(*arguments, "--home", home, env=variables)) / "deliveries")


@pytest.fixture(params=["case_delivery", "note_delivery"])
def either_delivery(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def case_delivery(case_home):
    return only(case_home / "deliveries")


@pytest.fixture
def system(tmp_path, simulated):
    """Real services with the simulated case's configuration. With the `home` fixture they start on its copy."""
    running = System(tmp_path, simulated / "mfactor.toml")
    yield running
    running.close()


@pytest.fixture(scope="session")
def files(simulated):
    """The simulated case's measurement files, in the order in which they were taken."""
    return sorted((simulated / "measurements").iterdir(), key=lambda path: path.name[8:])


@pytest.fixture(scope="session")
def miniature_home(once, tmp_path_factory):
    return once("miniature", miniature.build), miniature.simulator_in(tmp_path_factory.mktemp("miniature"))


@pytest.fixture
def mini(miniature_home, tmp_path):
    """A small instrument's data directory, to change: a sound week, and the delivery of the week before."""
    built, simulator = miniature_home
    with miniature.quick_files():
        yield miniature.Miniature.copied(built, tmp_path / "home", simulator)


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    return SmallRecord(tmp_path_factory.mktemp("small"))
