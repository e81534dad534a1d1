"""Check a delivery's folder against its manifests, its report and the file formats."""

import hashlib
from pathlib import Path

from mfactor.archive.deliveries import Deliveries
from mfactor.archive.files import names_in
from mfactor.archive.home import Home
from mfactor.archive.report import DOCUMENT, DeliveredDay, Report, read_report
from mfactor.errors import InputError, MfactorError
from mfactor.formats.correction_file import CorrectionFile
from mfactor.formats.products import read_finite_product, version_of
from mfactor.formats.source import Source, printable


def manifests(report: Report) -> dict[str, bytes]:
    """As `md5sum -c` and `sha256sum -c` read them."""
    files = [(version, day) for version in report.versions for day in report.days]
    return {
        "MD5SUMS": "".join(f"{day.md5[v]}  {day.path(v)}\n" for v, day in files).encode(),
        "SHA256SUMS": "".join(f"{day.sha256[v]}  {day.path(v)}\n" for v, day in files).encode(),
    }


def digests(data: bytes) -> tuple[str, str]:
    return hashlib.md5(data, usedforsecurity=False).hexdigest(), hashlib.sha256(data).hexdigest()


def verify(folder: Path, published: Path | None = None) -> list[str]:
    """The problems found. With `published`, the flat copies there are checked too."""
    try:
        report = read_report(folder)
    except MfactorError as error:
        return [str(error)]
    problems = [] if (folder / DOCUMENT).is_file() else [f"{DOCUMENT}: missing"]
    for name, expected in manifests(report).items():
        if not (folder / name).is_file() or (folder / name).read_bytes() != expected:
            problems.append(f"{name}: missing, or not the list in delivery.json")
    for version in report.versions:
        strangers = {f"{version}/{name}" for name in names_in(folder / version)} - set(report.product_files)
        problems += [f"{printable(name)}: not part of this delivery" for name in sorted(strangers)]
        for day in report.days:
            problems += _file_problems(folder, "", version, day)
            if published and report.status == "published":
                problems += _file_problems(published, "published/", version, day)
    return problems


def _file_problems(folder: Path, prefix: str, version: str, day: DeliveredDay) -> list[str]:
    path, name = folder / day.path(version), prefix + day.path(version)
    if not path.is_file():
        return [f"{name}: missing"]
    data = path.read_bytes()
    if digests(data) != (day.md5[version], day.sha256[version]):
        return [f"{name}: its checksum has changed"]
    try:
        file = read_finite_product(Source(name, data))
    except InputError as error:
        return [str(error)]
    is_own = file.validity_stop == day.validity_stop if isinstance(file, CorrectionFile) else str(file.name) == day.file
    return [] if is_own and version_of(file) == version else [f"{name}: holds another day, or is {version_of(file)}"]


def copies_of(folder: Path) -> Path | None:
    """The folder that should have copies of this delivery's files: none if it is not published, or has expired."""
    home = Home(folder.parent.parent)
    is_published = folder.parent == home.deliveries and home.published.is_dir()
    return home.published if is_published and folder.name not in Deliveries(home).expired() else None
