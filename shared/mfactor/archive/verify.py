"""Check a delivery's folder against its manifests, its report and the file formats."""

import hashlib
from pathlib import Path

from mfactor.archive.files import names_in
from mfactor.archive.report import DOCUMENT, VERSIONS, DeliveredDay, Report, read_report
from mfactor.errors import InputError, MfactorError
from mfactor.formats.auxiliary import read_finite_auxiliary
from mfactor.formats.source import Source, printable


def manifests(report: Report) -> dict[str, bytes]:
    """As `md5sum -c` and `sha256sum -c` read them."""
    files = [(version, day) for version in VERSIONS for day in report.days]
    return {
        "MD5SUMS": "".join(f"{day.md5[v]}  {v}/{day.file}\n" for v, day in files).encode(),
        "SHA256SUMS": "".join(f"{day.sha256[v]}  {v}/{day.file}\n" for v, day in files).encode(),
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
    for version in VERSIONS:
        strangers = set(names_in(folder / version)) - {day.file for day in report.days}
        problems += [f"{version}/{printable(name)}: not part of this delivery" for name in sorted(strangers)]
        for day in report.days:
            problems += _file_problems(folder / version, f"{version}/{day.file}", version, day)
            if published and report.status == "published":
                problems += _file_problems(published / version, f"published/{version}/{day.file}", version, day)
    return problems


def _file_problems(folder: Path, name: str, version: str, day: DeliveredDay) -> list[str]:
    if not (folder / day.file).is_file():
        return [f"{name}: missing"]
    data = (folder / day.file).read_bytes()
    if digests(data) != (day.md5[version], day.sha256[version]):
        return [f"{name}: its checksum has changed"]
    try:
        file = read_finite_auxiliary(Source(name, data))
    except InputError as error:
        return [str(error)]
    if (str(file.name), f"v{file.version}") != (day.file, version):
        return [f"{name}: holds {file.name} in version {file.version}"]
    return []
