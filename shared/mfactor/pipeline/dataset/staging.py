"""The hidden folder in which a data set grows. One rename makes it the data set, and until then it can be resumed."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from mfactor.archive.files import locked, md5_of, names_in, read_json, sync, write_atomically
from mfactor.archive.published import MANIFEST, manifest
from mfactor.conversion import to_json
from mfactor.errors import InputError
from mfactor.pipeline.dataset.contents import DatasetDay, Order


@dataclass(frozen=True)
class Staging:
    """`out` is absolute. Beside the files, the folder has the order and a summary of each day that is done."""

    out: Path

    @property
    def root(self) -> Path:
        return self.out.with_name(f".{self.out.name}.part")

    @contextmanager
    def held(self) -> Iterator[None]:
        self.root.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(self.root / "lock", wait=False))
            except BlockingIOError as error:
                raise InputError(
                    f"another command is making {self.out}; wait for it, or give another --out", code="busy"
                ) from error
            yield

    def order(self) -> Order | None:
        return read_json(self.root / "order.json", Order)

    def begin(self, order: Order) -> None:
        """What an earlier order left is dropped."""
        (self.root / "order.json").unlink(missing_ok=True)
        for folder in filter(Path.exists, (self._days, self._files)):
            shutil.rmtree(folder)
        write_atomically(self.root / "order.json", to_json(order).encode())

    def day(self, day: date, checked: bool = True) -> DatasetDay | None:
        """None unless it is done. Nothing is synced before the end, so after a power cut a file may be damaged."""
        staged = read_json(self._days / f"{day}.json", DatasetDay)
        files = {self._files / name: digest for name, digest in staged.md5.items()} if staged and checked else {}
        return (
            staged if all(path.is_file() and md5_of(path.read_bytes()) == md5 for path, md5 in files.items()) else None
        )

    def add_day(self, day: DatasetDay, files: Mapping[str, bytes]) -> None:
        self._write(files)
        self._days.mkdir(exist_ok=True)
        write_atomically(self._days / f"{day.date}.json", to_json(day).encode(), guarantee="none")

    def days_done(self) -> int:
        return len(names_in(self._days))

    def commit(self, sums: Mapping[str, str], further: Mapping[str, bytes]) -> None:
        """`sums` has the days' files. Any other was left by a day that was interrupted."""
        self._write({**further, MANIFEST: manifest({**sums, **{name: md5_of(data) for name, data in further.items()}})})
        wanted = {self._files / name for name in (*sums, *further, MANIFEST)}
        for path in [*self._files.rglob("*"), self._files]:
            sync(path) if path in wanted or path.is_dir() else path.unlink()
        self._files.rename(self.out)
        sync(self.out.parent)
        shutil.rmtree(self.root, ignore_errors=True)

    @property
    def _days(self) -> Path:
        return self.root / "days"

    @property
    def _files(self) -> Path:
        return self.root / "files"

    def _write(self, files: Mapping[str, bytes]) -> None:
        for name, data in files.items():
            (self._files / name).parent.mkdir(parents=True, exist_ok=True)
            (self._files / name).write_bytes(data)
