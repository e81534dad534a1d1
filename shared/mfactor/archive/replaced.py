"""Old versions of a table's rows, packed. A cumulative table may change every row each time it comes."""

import tarfile
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path

from mfactor.archive.files import names_in
from mfactor.archive.home import Home

_STAMP = "%Y%m%dT%H%M%S"


class ReplacedRows:
    """Each pack is a tar file of Avro files as they were, by their paths in the data directory."""

    def __init__(self, home: Home, folder: Path) -> None:
        self._home, self._folder = home, folder

    def pack(self, paths: Collection[Path]) -> None:
        """The Avro files go only once the pack is on the disk."""
        if not paths:
            return
        with tarfile.open(fileobj=(data := BytesIO()), mode="w:gz", compresslevel=6, format=tarfile.GNU_FORMAT) as tar:
            for path in paths:
                with suppress(FileNotFoundError):  # Another process was first.
                    tar.add(path, path.relative_to(self._home.root))
        self._home.write(self._folder / f"{datetime.now(UTC):{_STAMP}%f}_{min(paths).stem}.tar.gz", data.getvalue())
        for path in paths:
            path.unlink(missing_ok=True)

    def unpack(self, paths: Collection[Path], present_at: datetime) -> None:
        """Put back those of these Avro files that have been packed since."""
        wanted = {str(path.relative_to(self._home.root)): path for path in paths}
        for name in (name for name in names_in(self._folder) if wanted and name >= f"{present_at:{_STAMP}}"):
            # What a damaged pack has lost is named as any other file that is gone.
            with suppress(tarfile.TarError, EOFError), tarfile.open(self._folder / name, "r|gz") as tar:
                for member in tar:
                    if member.name in wanted and (file := tar.extractfile(member)):
                        self._home.write(wanted.pop(member.name), file.read())
