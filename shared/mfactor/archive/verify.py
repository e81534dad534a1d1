"""Check a delivery's folder against its manifests, its report and the file formats."""

import hashlib
from pathlib import Path

from mfactor.archive.deliveries import Deliveries
from mfactor.archive.files import md5_of, names_in
from mfactor.archive.home import Home
from mfactor.archive.published import MANIFEST, manifest
from mfactor.archive.report import DOCUMENT, DeliveredDay, Report, read_report
from mfactor.errors import InputError, MfactorError
from mfactor.formats.correction_file import CorrectionFile
from mfactor.formats.products import read_finite_product, version_of
from mfactor.formats.source import Source, printable

MANIFESTS = MANIFEST, "SHA256SUMS"


def manifests(report: Report) -> dict[str, bytes]:
    """As `md5sum -c` and `sha256sum -c` read them."""
    return dict(zip(MANIFESTS, map(manifest, (report.md5_by_file, report.sha256_by_file)), strict=True))


def digests(data: bytes) -> tuple[str, str]:
    return md5_of(data), hashlib.sha256(data).hexdigest()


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
    places = {"": folder} | ({"published/": published} if published and report.status == "published" else {})
    for part in dict.fromkeys(file.partition("/")[0] for file in report.product_files):
        strangers = {f"{part}/{name}" for name in names_in(folder / part)} - set(report.product_files)
        problems += [f"{printable(name)}: not part of this delivery" for name in sorted(strangers)]
    days = {day.path(version): (version, day) for version in report.versions for day in report.days}
    for (file, md5), sha256 in zip(report.md5_by_file.items(), report.sha256_by_file.values(), strict=True):
        for prefix, root in places.items():
            if not (root / file).is_file():
                problems.append(f"{prefix}{file}: missing")
            elif digests(data := (root / file).read_bytes()) != (md5, sha256):
                problems.append(f"{prefix}{file}: its checksum has changed")
            elif file in days and not prefix:
                problems += _content_problems(file, data, *days[file])
    return problems + (_unlisted(report, published / MANIFEST) if published and report.status == "published" else [])


def _unlisted(report: Report, path: Path) -> list[str]:
    if report.format == 1 and not path.exists():  # mfactor 1.0 wrote none.
        return []
    lines = set(path.read_bytes().splitlines() if path.is_file() else ())
    missing = set(manifest(report.md5_by_file).splitlines()) - lines
    return [f"published/{MANIFEST}: lacks {len(missing)} of its {len(report.product_files)} files"] * bool(missing)


def _content_problems(name: str, data: bytes, version: str, day: DeliveredDay) -> list[str]:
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
