"""One quick pass through what depends on other packages. It also runs at their lowest versions."""

import xarray as xr

from manual import console_line, words_of
from running import QUICK, answers, samples
from support import MFACTOR, mfactor, wait_for


def test_the_services_with_a_linked_folder_and_the_export(home, system, simulated, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    for path in sorted(simulated.glob("measurements/state62*"))[:3]:
        (outside / path.name).write_bytes(path.read_bytes())
    (outside / "notes.txt").write_text("a\nb\n")
    brought = {path.name: path.read_bytes() for path in outside.iterdir()}
    (home / "inbox/feed").symlink_to(outside)
    (home / "inbox/itself").symlink_to(home / "archive")
    up = words_of(console_line("docs/tutorial.md", "MFACTOR_CLOCK"), {"mfactor": MFACTOR, "data": home})
    system.spawn(["env", *up, "--port", system.port], QUICK | {"MFACTOR_CLOCK": "wall"})
    wait_for(lambda: answers(system.port, "/readyz"), "the system to be ready")
    assert (system.status()["clock"], system.status()["now"][:10]) == ("data", "2012-03-20")
    wait_for(lambda: system.status()["quarantined_files"] and not system.status()["inbox_files"], "the linked files")
    counts = samples(system.port)
    assert (counts["measurements_total", "duplicate", "62"], counts["quarantined_files",]) == (3, 1)
    assert {path.name: path.read_bytes() for path in outside.iterdir()} == brought
    assert all(answers(system.port, path) for path in ("/", "/days/2012-03-19", "/record", "/static/plotly.min.js"))
    mfactor("export", "--out", tmp_path / "record.nc", "--start", "2012-03-15", "--home", home)
    with xr.open_dataset(tmp_path / "record.nc") as record:
        assert (record.mfactor.shape, bool((record.mfactor > 0).all())) == ((6, 3, 8192), True)
