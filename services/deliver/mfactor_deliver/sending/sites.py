"""A folder at a destination, through fsspec."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

from mfactor.archive.files import sync
from mfactor.archive.published import MANIFEST
from mfactor.config.destinations import Destination
from mfactor.errors import MfactorError


class Site:
    """Each delivery has a folder, which is whole once it has its manifest."""

    def __init__(self, system: Any, root: str, scheme: str) -> None:
        self._system, self._root, self._scheme = system, PurePosixPath(root), scheme

    def put(self, name: str, files: Mapping[str, bytes]) -> None:
        """What an interrupted attempt has left is kept where it is right."""
        folder = self._root / name
        wanted = [
            relative for relative in files if relative != MANIFEST and self._read(folder / relative) != files[relative]
        ]
        if wanted:
            self._remove(folder / MANIFEST)
        elif self._read(folder / MANIFEST) == files[MANIFEST]:
            return
        if self._scheme != "s3":  # There it would make a bucket of a misspelt name.
            for parent in sorted({(folder / relative).parent for relative in files}):
                self._system.makedirs(str(parent), exist_ok=True, **({"mode": 0o755} if self._scheme == "sftp" else {}))
        for relative in (*wanted, MANIFEST):
            self._write(folder / relative, files[relative])

    def remove(self, name: str, files: list[str]) -> None:
        """Only what we have put there, the manifest first."""
        folder = self._root / name
        if self._scheme == "file" and not Path(self._root).is_dir():
            raise MfactorError(f"{self._root} is not there; mount it, or make it if nothing was ever sent")
        paths = [folder / MANIFEST, *(folder / relative for relative in files if relative != MANIFEST)]
        for path in (*paths, *map(_temporary, paths)):
            self._remove(path)
        for parent in sorted({path.parent for path in paths}, reverse=True) if self._scheme != "s3" else ():
            with suppress(OSError):
                self._system.rmdir(str(parent))

    def _write(self, path: PurePosixPath, data: bytes) -> None:
        temporary = _temporary(path)
        if self._scheme == "sftp":
            with self._system.ftp.open(str(temporary), "wb") as file:
                file.set_pipelined()
                file.write(data)
        else:
            self._system.pipe_file(str(temporary), data)
        if self._scheme == "file":
            sync(Path(temporary))
        if self._read(temporary) != data:
            self._remove(temporary)
            raise MfactorError(f"{path} was read back with other content than was sent")
        self._system.mv(str(temporary), str(path))
        if self._scheme == "file":
            sync(Path(path.parent))

    def _read(self, path: PurePosixPath) -> bytes | None:
        try:
            if self._scheme != "sftp":
                return self._system.cat_file(str(path))
            with self._system.ftp.open(str(path), "rb") as file:
                file.prefetch()
                return file.read()
        except FileNotFoundError:
            return None

    def _remove(self, path: PurePosixPath) -> None:
        with suppress(FileNotFoundError):
            (self._system.ftp.remove if self._scheme == "sftp" else self._system.rm_file)(str(path))


def _temporary(path: PurePosixPath) -> PurePosixPath:
    return path.with_name(f".{path.name}.part")


@contextmanager
def connected(destination: Destination) -> Iterator[Site]:
    url = urlsplit(destination.url)
    try:
        system = {"file": _local, "sftp": _sftp, "s3": _s3}[url.scheme](destination)
    except ImportError as error:
        raise MfactorError(f"this needs an extra: pip install 'mfactor[{url.scheme}]'") from error
    try:
        yield Site(system, url.netloc * (url.scheme == "s3") + unquote(url.path), url.scheme)
    finally:
        if url.scheme == "sftp":
            system.client.close()


def _local(_: Destination) -> Any:
    from fsspec.implementations.local import LocalFileSystem

    return LocalFileSystem()


def _sftp(destination: Destination) -> Any:
    import paramiko
    from fsspec.implementations.sftp import SFTPFileSystem

    url, seconds = urlsplit(destination.url), destination.timeout_seconds
    known_hosts = destination.known_hosts or Path("~/.ssh/known_hosts").expanduser()
    # Its errors reach us as exceptions. It would also log them, as tracebacks.
    logging.getLogger("paramiko").setLevel(logging.CRITICAL)

    class Checked(SFTPFileSystem):  # type: ignore[misc]
        """fsspec's own reads no known hosts, and trusts any key."""

        cachable = False

        def _connect(self) -> None:
            self.client = paramiko.SSHClient()
            if not known_hosts.is_file():
                raise MfactorError(f"{known_hosts} is missing; it must have the host's key")
            self.client.load_system_host_keys(str(known_hosts))
            self.client.set_missing_host_key_policy(paramiko.RejectPolicy())
            try:
                self.client.connect(self.host, **self.ssh_kwargs)
                self.ftp = self.client.open_sftp()
                self.ftp.get_channel().settimeout(seconds)
            except BaseException:
                self.client.close()
                raise

    is_named = bool(destination.password or destination.key_file)
    return Checked(
        url.hostname,
        port=url.port or 22,
        username=url.username and unquote(url.username),
        password=destination.password and destination.password.get_secret_value(),
        key_filename=destination.key_file and str(destination.key_file),
        allow_agent=not is_named,
        look_for_keys=not is_named,
        **dict.fromkeys(("timeout", "banner_timeout", "auth_timeout", "channel_timeout"), seconds),
    )


def _s3(destination: Destination) -> Any:
    """Without keys, those of the usual AWS variables and files are used."""
    from s3fs import S3FileSystem

    seconds = destination.timeout_seconds
    system = S3FileSystem(
        key=destination.access_key and destination.access_key.get_secret_value(),
        secret=destination.secret_key and destination.secret_key.get_secret_value(),
        endpoint_url=destination.endpoint_url,
        config_kwargs={"connect_timeout": seconds, "read_timeout": seconds, "retries": {"total_max_attempts": 1}},
        use_listings_cache=False,
    )
    system.retries = 1
    return system
