"""Files as people bring them: packed, linked, from other programs, and in formats that we do not read."""

import bz2
import gzip
import io
import lzma
import subprocess
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pytest

from mfactor.archive.inbox import files_below
from mfactor.config.keydata import tables
from mfactor.config.keydata.stand_ins import ALUMINIUM
from mfactor.errors import ForeignFormatError, IncompleteFileError, InputError, TooLargeError
from mfactor.formats import archives
from mfactor.formats.optical_constants import read_optical_constants
from mfactor.formats.readers import read_measurements
from mfactor.formats.solar_reference import read_solar_reference
from mfactor.formats.source import Source, read_source
from mfactor.formats.spectrum import spectrum_text
from support import MONDAY, naming, open_workspace, reference_data, refusal, refused, tool


@pytest.fixture(scope="module")
def texts(simulator, profile):
    return {f"s{n}.csv": spectrum_text(simulator.measure(profile.state(n), MONDAY)).encode() for n in (49, 62)}


def packed(form, files):
    buffer = io.BytesIO()
    if form == "zip":
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in files.items():
                archive.writestr(name, data)
    else:
        with tarfile.open(fileobj=buffer, mode=form) as archive:
            for name, data in files.items():
                member = tarfile.TarInfo(name)
                member.size = len(data)
                archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def written(folder, data):
    (folder / "given").write_bytes(data)
    return read_source(folder / "given", "given")


@pytest.mark.parametrize("form", ["zip", "w", "w:gz", "w:bz2", "w:xz"])
def test_an_archive_gives_its_good_files_and_names_the_bad(form, texts, tmp_path):
    files = {
        "../up.csv": texts["s49.csv"],
        "a/s62.gz": gzip.compress(texts["s62.csv"]),
        "notes": b"a\nb\n",
        "__MACOSX/._x": b"\0",
    }
    workspace, data = open_workspace(tmp_path / "home"), packed(form, files)
    reading = workspace.read(written(tmp_path, data))
    assert (sorted(m.state for m in reading.measurements), reading.may_be_cut) == ([49, 62], False)
    assert str(reading.refusal).startswith("given/notes: ") and "MACOSX" not in str(reading.refusal)
    assert "wavelength" in str(reading.refusal)
    assert not list(tmp_path.parent.glob("up.csv")) + list(tmp_path.rglob("up.csv"))
    with pytest.raises(IncompleteFileError):
        workspace.read(written(tmp_path, data[: len(data) // 1024 * 512]))


@pytest.mark.parametrize("form", ["zip", "w", "w:gz", "w:bz2", "w:xz"])
def test_archives_joined_by_cat_give_all_their_files_or_are_refused(form, texts, profile, tmp_path):
    first, second = (packed(form, {name: text}) for name, text in texts.items())
    assert [m.state for m in read_measurements(written(tmp_path, first + second), profile)] == [49, 62]
    for stranger in (b"another file\n" * 99, packed("w" if form == "zip" else "zip", {"notes": b"a"}) + bytes(1024)):
        with refused("damaged", "given") if ":" in form else naming("given", kind=IncompleteFileError):
            read_measurements(written(tmp_path, first + stranger), profile)


def test_a_zip_from_windows(texts, profile, tmp_path):
    clutter = {
        "March\\": b"",
        "March\\Thumbs.db": b"\xd0\xcf\x11\xe0",
        "March\\Desktop.ini": b"[a]",
        "a\\.git\\b": b"c",
    }
    data = bytearray(packed("zip", {f"March\\{name}": text for name, text in texts.items()} | clutter))
    assert [m.source for m in read_measurements(Source("a", bytes(data)), profile)] == [f"a/March/{n}" for n in texts]
    data[data.index(b"PK\x01\x02") + 10] = 9  # The first member's method, in the central directory.
    refused, read = read_measurements(Source("a", bytes(data)), profile)
    assert (type(refused), str(refused).partition(":")[0], read.state) == (InputError, "a/March/s49.csv", 62)
    for name in ("Thumbs.db", "desktop.ini", "s49.csv"):
        (tmp_path / name).touch()
    assert [path.name for path in files_below(tmp_path)] == ["s49.csv"]


def test_padded_xz_is_read_as_xz_reads_it(texts, tmp_path):
    source = written(tmp_path, b"".join(lzma.compress(text) + bytes(2**17) for text in texts.values()))
    by_xz = subprocess.run([tool("xz"), "-dc", tmp_path / "given"], capture_output=True, check=True).stdout
    assert source.data == by_xz == b"".join(texts.values())


def test_the_limits_of_an_archive(texts, profile, monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 1000)
    assert isinstance(read_measurements(Source("a", packed("zip", texts)), profile)[1], TooLargeError)
    assert read_measurements(Source("a", packed("w", {"b": packed("zip", texts)})), profile)[0].code == "nested_archive"


@pytest.mark.parametrize("packer", [bz2, lzma])
def test_a_single_packed_file(packer, texts, tmp_path):
    data = packer.compress(texts["s49.csv"])
    assert written(tmp_path, data).data == texts["s49.csv"]
    with refused("damaged", "given"):
        written(tmp_path, data[:200] + bytes(200) + data[400:])


@pytest.mark.parametrize("packer", [bz2, lzma])
def test_a_later_stream_that_is_damaged_is_not_passed_over_as_the_library_does(packer, tmp_path):
    first, later = (packer.compress(rows) for rows in (b"1,2\n" * 99, b"3,4\n" * 99))
    damaged = first + later[:8] + bytes(8) + later[16:]
    assert packer.open(io.BytesIO(damaged)).read() == b"1,2\n" * 99  # Once this fails, the library will do.
    assert refusal(written, tmp_path, damaged)[0] is InputError


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (b"\x89HDF\r\n\x1a\n\0", ["HDF5", "NetCDF-4"]),
        (b"\x89HDF\r\n\x1a\n\0 STATES_QUALITY", ["version 10"]),
        (b"\x0e\x03\x13\x01\0", ["HDF4"]),
        (packed("zip", {"xl/workbook.xml": b"<a/>"}), ["spreadsheet", "CSV"]),
        (b'PRODUCT="SCI_KD1_AXNIEC20030101"\n', ["SCI_KD1_AX"]),
    ],
    ids=range(5),
)
def test_a_format_that_we_do_not_read_is_named(data, named, profile):
    for read in (read_measurements, tables.refractive_index):
        with naming("given", *named, kind=ForeignFormatError):
            read(Source("given", data), profile)


def test_millions_of_columns_are_refused_in_little_memory(profile):
    source = Source("wide", b"wavelength,signal\n" + b"1," * 5_000_000 + b"1\n")
    tracemalloc.start()
    assert refusal(read_measurements, source, profile) == (TooLargeError, "wide", 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * len(source.data)


def test_a_pixel_with_a_thousands_mark_is_never_pixel_5(profile):
    assert refusal(tables.bad_pixels, Source("t", b"pixel\n5.130\n"), profile) == (InputError, "t", 2)


def test_links_are_followed_once_and_never_upwards(tmp_path):
    for name in ("given/own", "elsewhere/linked", "beside"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    for link, target in {
        "given/a": "elsewhere",
        "given/b": "elsewhere",
        "given/up": ".",
        "elsewhere/back": "given",
    }.items():
        (tmp_path / link).symlink_to(tmp_path / target)
    assert sorted(path.name for path in files_below(tmp_path / "given")) == ["linked", "own"]


@pytest.mark.parametrize(
    "name",
    ["reported/aluminium_to_200um.csv", "reported/aluminium_n_then_k.csv", "optics/refractiveindex-info/Al_Rakic.yml"],
)
def test_aluminium_in_the_sites_forms(name, instrument, profile):
    found, nm = tables.refractive_index(read_source(reference_data(name)), profile), profile.nominal_wavelength_nm
    assert np.allclose(found.at(nm), instrument.keydata.aluminium.at(nm), rtol=1e-4)


def test_the_built_in_aluminium_is_the_sites_whole_table():
    ours = np.loadtxt(ALUMINIUM, delimiter=",", skiprows=2)
    published = read_optical_constants(read_source(reference_data("optics/refractiveindex-info/Al_Rakic.yml")))
    assert ours == pytest.approx(published, rel=1e-9)


def test_a_formula_and_separate_tables(profile):
    folder = reference_data("optics/refractiveindex-info")
    sapphire = tables.refractive_index(read_source(folder / "Al2O3_Malitson-o.yml"), profile)
    assert sapphire.at(np.array([587.56]))[:, 0] == pytest.approx([1.7682, 0], abs=1e-4)
    kapton = read_source(folder / "Kapton_French.yml")
    assert read_optical_constants(kapton)[[0, -1, -1], [2, 0, 1]] == pytest.approx([0.000893805, 1590, 1.76011])
    with naming("Kapton_French.yml", 480, 1590, 213.3):
        tables.refractive_index(kapton, profile)


@pytest.mark.parametrize(
    ("formula", "coefficients", "n"),
    [
        (2, "0 1.03961212 0.00600069867 0.231792344 0.0200179144 1.01046945 103.560653", 1.5168),  # N-BK7
        (3, "2 0.5 2", (2 + 0.5 * 0.58756**2) ** 0.5),
        (4, "5.913 0.2441 0 0.0803 1 0 0 0 1", 2.6142),  # rutile
        (5, "1.458 0.00354 -2", 1.4683),
        (6, "0 0.05792105 238.0185 0.00167917 57.362", 1.000277),  # air
        (7, "3.4 0.1", 3.4 + 0.1 / (0.58756**2 - 0.028)),
        (8, "0.25", 2**0.5),
        (9, "2 0 0 0.1 0.48756 0.01", 2.5**0.5),
    ],
)
def test_the_other_formulas_at_the_helium_d_line(formula, coefficients, n):
    text = f"DATA:\n  - type: formula {formula}\n    wavelength_range: 0.45 1.5\n    coefficients: {coefficients}\n"
    rows = read_optical_constants(Source("t", text.encode()))
    assert np.interp(587.56, *rows.T[:2]) - 1 == pytest.approx(n - 1, rel=1e-3)


def test_sciapys_file_is_the_flight_spectrum(profile):
    names = "reported/solar_41668_by_sciapy.nc", "flight/SCIA_solar_20100218_001750_D0_41668.dat"
    (ours,), (text,) = (read_measurements(read_source(reference_data(name)), profile) for name in names)
    assert (ours.orbit, ours.time, ours.radiometric) == (text.orbit, text.time, True)
    assert np.allclose([ours.signal, ours.wavelength_nm], [text.signal, text.wavelength_nm], rtol=1e-12)


def test_a_reference_with_prose_and_one_in_air():
    prose = read_solar_reference(read_source(reference_data("reported/solar_reference_with_prose_header.txt.gz")))
    nm = prose.wavelength_nm
    assert (prose.resolution_nm, prose.was_in_air, nm[0], prose.irradiance[0]) == (0.04, False, 270, 3.35796e13)
    # The formula of Ciddor (1996), which is not the one that we use.
    in_air = nm / (1 + 0.05792105 / (238.0185 - 1e6 / nm**2) + 0.00167917 / (57.362 - 1e6 / nm**2))
    text = "".join(f"{x:.5f} {y}\n" for x, y in zip(in_air, prose.irradiance, strict=True))
    found = read_solar_reference(Source("air", text.encode()))
    assert (found.was_in_air, found.resolution_nm) == (True, None)
    assert np.abs(found.wavelength_nm - nm).max() < 2e-4
