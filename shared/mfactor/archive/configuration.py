"""The one configuration that is in force in a data directory, kept there with all its tables.

`config/DIGEST.toml` is an ordinary configuration file that names copies in `config/tables/`. Neither ever changes.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from datetime import date
from operator import attrgetter
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from mfactor.archive.audit import AuditLog, Operator, local_user
from mfactor.archive.files import age_s, read_json
from mfactor.archive.home import Home
from mfactor.config import loading
from mfactor.config.loading import with_shared
from mfactor.config.profiles import GOME, SCIAMACHY, refuse_other_archive
from mfactor.config.settings import Settings, SharedSettings, setting_names, shared_names, shared_values, value_of
from mfactor.conversion import to_json
from mfactor.errors import InputError, MfactorError
from mfactor.formats.source import printable, read_source

# An edit counts once its files have been left alone for so long.
SETTLE_S = 1.0
INDEX = "keydata.solar_activity"


@dataclass(frozen=True)
class InForce:
    """`source` is the user's file, `overrides` what variables added to it, and `files` the user's file of each setting.

    `values` has every shared setting, and for a file the digest of its content.
    """

    digest: str
    source: str | None
    overrides: dict[str, Any]
    files: dict[str, str]
    values: dict[str, Any]
    stamp: str
    format: int = 1

    @property
    def tables(self) -> dict[str, str]:
        return {name.removeprefix("keydata."): self.values[name] for name in self.files if name in self.values}


class Configurations:
    def __init__(self, home: Home) -> None:
        self._home, self._folder, self._path = home, home.root / "config", home.root / loading.IN_FORCE

    def in_force(self) -> InForce | None:
        return read_json(self._path, InForce, "remove it, and name the configuration with --config")

    def file_of(self, digest: str) -> Path:
        return self._folder / f"{digest}.toml"

    def table(self, sha256: str) -> Path:
        return self._folder / "tables" / sha256

    def applied(self, settings: Settings, in_force: InForce) -> Settings:
        for name in in_force.files.keys() & in_force.values.keys():
            path = self.table(in_force.values[name])
            if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != path.name:
                raise MfactorError(f"{path}, the copy of {in_force.files[name]}, is damaged; start again with --config")
        source = self._home.root / in_force.source if in_force.source else None
        unread = {name: path for name, path in in_force.files.items() if name not in in_force.values}
        return with_shared(settings, self.file_of(in_force.digest), unread, False).model_copy(update={"config": source})

    def as_edited(self, settings: Settings, in_force: InForce) -> Settings:
        source = self._home.root / in_force.source if in_force.source else None
        return with_shared(settings, source, in_force.overrides, True).model_copy(update={"config": source})

    def edited(self, in_force: InForce) -> str | None:
        """A stamp of the user's files, if they have changed. A host that does not have them sees no edit."""
        paths = self._watched(in_force.source, in_force.files)
        if in_force.source and not paths[0].is_file():
            return None
        stamp = _stamp(paths)
        return stamp if stamp != in_force.stamp and all(abs(age_s(path)) > SETTLE_S for path in paths) else None

    def serving(self) -> AbstractContextManager[None]:
        """Held by every service, so that others can tell that one runs."""
        return self._home.lock("serving", shared=True)

    def is_served(self) -> bool:
        with self._home.lock("configuration"), suppress(BlockingIOError), self._home.lock("serving", wait=False):
            return False
        return True

    def adopt(
        self, settings: Settings, audit: AuditLog, as_service: bool = False, overrides: Mapping[str, Any] | None = None
    ) -> tuple[InForce, list[str]]:
        """The caller holds the deliveries' lock. Returns the names of what has changed, too."""
        old = self.in_force()
        variables = loading.overrides_of(settings) if overrides is None else {}
        if overrides is None:
            overrides = variables or _inherited(settings, old, self)
        new, contents = self._described(settings, dict(overrides))
        names = sorted(old.values.keys() | new.values.keys()) if old else []
        # A setting that a later mfactor has added had its default before.
        defaults = {name: value for name in names if isinstance(value := _default_of(name), bool | int | float | str)}
        changed = [name for name in names if old and (defaults | old.values).get(name) != new.values.get(name)]
        if "profile" in changed:
            refuse_other_archive(settings.profile, self._home.archive)
        if old and as_service and (old.source, old.overrides) != (new.source, new.overrides) and self.is_served():
            if changed:
                raise InputError(
                    f"services already run on {self._home.root} with {old.source or 'no configuration file'}, and "
                    f"this configuration differs from that in: {', '.join(changed)}; stop them, or use theirs",
                    code="services_running",
                )
            return old, []
        is_one_off = bool(old and variables and variables != old.overrides and not as_service)
        if old and is_one_off and (set_so := {*changed} & {*variables, *old.overrides}) and self.is_served():
            raise InputError(
                f"services run on {self._home.root}, and would deliver with what this command's variables change: "
                f"{', '.join(sorted(set_so))}; edit the configuration, or try it with redeliver DAY --dry-run",
                code="services_running",
            )
        self._keep(new, contents)
        if not is_one_off:
            local = {name: value_of(settings, name) for name in setting_names() if name not in shared_names()}
            kept = {n: v for n, v in local.items() if not isinstance(v, SecretStr | Path | None)}
            kept = {name: value for name, value in kept.items() if name not in ("port", "workers")}
            kept["destinations"] = [site.plain(secrets=False) for site in settings.destinations]
            # A stored table is found without being named, and naming it would keep it in force after a revert.
            shared = {name: value for name, value in _as_settings(new).items() if not _is_stored(name, new)}
            self._write(self._home.root / loading.COPY_OF_CONFIG, _toml(kept | shared))
        if old and changed and not (changed == [INDEX] and self._has_grown(old, new)):
            audit.append("configure", new.digest, Operator(local_user(), f"changes {', '.join(changed)}"))
        self._write(self._path, to_json(new))
        return new, changed

    def take_stored(self, tables: Iterable[str], settings: Settings) -> None:
        """Put these tables of keydata/ in force as they are now, and nothing else: a pending edit stays pending.

        One that the configuration names itself stays as it is. The caller holds the deliveries' lock.
        """
        if not (old := self.in_force()):
            return
        stored = loading.stored_tables_in(self._home.root / loading.STORED_TABLES)
        files, values, contents = dict(old.files), dict(old.values), {}
        for table, name in ((table, f"keydata.{table}") for table in tables):
            if _is_stored(name, old):
                del files[name], values[name]
            if name not in files and table in stored:
                source = read_source(stored[table])
                files[name], values[name] = self._named(stored[table]), source.sha256
                contents[source.sha256] = source.data
        new = replace(old, digest=_digest(values), files=files, values=values)
        with suppress(InputError):
            edited, _ = self._described(self.as_edited(settings, old), old.overrides)
            new = edited if edited.digest == new.digest else new
        self._keep(new, contents)
        if (copy := self._home.root / loading.COPY_OF_CONFIG).is_file():  # That of mfactor 1.2 names stored tables.
            lines = copy.read_text().splitlines(keepends=True)
            self._write(copy, "".join(line for line in lines if not _is_stored(line.partition(" = ")[0], old)))
        self._write(self._path, to_json(new))

    @contextmanager
    def variables_for_a_while(self, settings: Settings, audit: AuditLog) -> Iterator[None]:
        """What a command's variables change ends with it. Those that the directory was begun with stay."""
        old = self.in_force()
        try:
            yield
        finally:
            if old and loading.overrides_of(settings):
                # Without them it may be unusable, and then the next command needs them as well.
                with self._home.lock("deliveries"), suppress(InputError):
                    if (new := self.in_force()) and new.overrides != old.overrides:
                        kept = old.overrides if old.source == new.source else {}
                        self.adopt(self.as_edited(settings, replace(new, overrides=kept)), audit, overrides=kept)

    def _keep(self, new: InForce, contents: Mapping[str, bytes]) -> None:
        for digest, data in contents.items():
            if not self.table(digest).is_file() or self.table(digest).read_bytes() != data:
                self._home.write(self.table(digest), data)
        self._write(self.file_of(new.digest), _toml(_as_settings(new)))

    @contextmanager
    def undone_if_refused(self, audit: AuditLog) -> Iterator[None]:
        """If the command ends with bad input, put the earlier configuration back in force."""
        old, copy = self.in_force(), self._home.root / loading.COPY_OF_CONFIG
        text = copy.read_text() if old and copy.is_file() else None
        try:
            yield
        except InputError as error:
            with self._home.lock("deliveries") if old else nullcontext():
                if not old or not (new := self.in_force()) or new.digest == old.digest:
                    raise
                audit.append("configure", old.digest, Operator(local_user(), f"back from {new.digest}, as refused"))
                if text:
                    self._write(copy, text)
                self._write(self._path, to_json(old))
            error.args = (f"{error}. The earlier configuration stays in force",)
            raise

    def _has_grown(self, old: InForce, new: InForce) -> bool:
        """The solar index gets a line every day, which is no change worth a line in the audit log."""
        paths = [self.table(version.values[INDEX]) for version in (old, new) if INDEX in version.values]
        texts = [path.read_bytes() for path in paths if path.is_file()]
        rows = [{line.strip() for line in text.splitlines() if line.strip(b' "')[:1].isdigit()} for text in texts]
        return len(rows) == 2 and bool(rows[0]) and rows[0] <= rows[1]

    def source_of(self, settings: Settings) -> str | None:
        return self._named(settings.config) if settings.config else None

    def _described(self, settings: Settings, overrides: dict[str, Any]) -> tuple[InForce, dict[str, bytes]]:
        values = shared_values(settings)
        values = {
            n: str(v) if isinstance(v, date) else v for n, v in values.items() if v not in (None, SCIAMACHY, GOME)
        }
        files = {name: self._named(value) for name, value in values.items() if isinstance(value, Path)}
        stamp, contents = _stamp(self._watched(self.source_of(settings), files)), {}
        for name in files:
            try:
                source = read_source(values.pop(name))
            except InputError:
                if name != "keydata.solar_reference":  # Without it, only the slit function is off.
                    raise
            else:
                values[name], contents[source.sha256] = source.sha256, source.data
        return InForce(_digest(values), self.source_of(settings), overrides, files, values, stamp), contents

    def _named(self, path: Path) -> str:
        """Relative if it is inside the data directory, so that the directory can be moved."""
        path = path.absolute()
        return str(path.relative_to(self._home.root) if path.is_relative_to(self._home.root) else path)

    def _watched(self, source: str | None, files: Mapping[str, str]) -> list[Path]:
        stored = sorted(loading.stored_tables_in(self._home.root / loading.STORED_TABLES).values())
        return [*(self._home.root / name for name in (*filter(None, [source]), *sorted(files.values()))), *stored]

    def _write(self, path: Path, text: str) -> None:
        if not path.is_file() or path.read_bytes() != text.encode():
            self._home.write(path, text.encode())


def settings_for(home: Path | None, file: Path | None, **flags: Any) -> Settings:
    """As `load_settings`. While services run, a command takes over what their variables have set."""
    settings = loading.load_settings(home, file, **flags)
    configurations = Configurations(Home(settings.home))
    if not loading.overrides_of(settings) and (
        inherited := _inherited(settings, configurations.in_force(), configurations)
    ):
        return with_shared(settings, settings.config, inherited, True)
    return settings


def _inherited(settings: Settings, in_force: InForce | None, configurations: Configurations) -> dict[str, Any]:
    is_same = in_force and in_force.overrides and in_force.source == configurations.source_of(settings)
    return in_force.overrides if in_force and is_same and configurations.is_served() else {}


def _digest(values: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:12]


def _as_settings(in_force: InForce) -> dict[str, Any]:
    return {name: f"tables/{value}" if name in in_force.files else value for name, value in in_force.values.items()}


def _is_stored(name: str, in_force: InForce) -> bool:
    """Whether this setting's file was imported or fitted into the data directory."""
    return in_force.files.get(name) == f"{loading.STORED_TABLES}/{loading.stored_name(name.removeprefix('keydata.'))}"


def _default_of(name: str) -> Any:
    return attrgetter(name)(SharedSettings()) if name in shared_names() else None


def _stamp(paths: list[Path]) -> str:
    seen = [(printable(path.name), path.exists() and (path.stat().st_size, path.stat().st_mtime_ns)) for path in paths]
    return hashlib.sha256(repr(seen).encode()).hexdigest()[:16]


def _toml_value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml_value, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml_value(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


def _toml(values: Mapping[str, Any]) -> str:
    lines = (f"{name} = {_toml_value(value)}\n" for name, value in sorted(values.items()))
    return "# Written by mfactor. Edit your own configuration, and not this copy.\n" + "".join(lines)
