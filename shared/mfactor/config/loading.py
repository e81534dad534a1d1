"""Find and read the settings: flags, then MFACTOR_* variables, then the TOML file."""

import difflib
import json
import os
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_settings import SettingsError

from mfactor.config.destinations import Destination
from mfactor.config.settings import (
    DEFAULT_HOME,
    ENV_PREFIX,
    INSTRUMENT_MODEL,
    PER_PROCESS_SETTINGS,
    KeyDataFiles,
    Settings,
    SharedSettings,
    setting_names,
    shared_values,
    value_of,
    variable_of,
)
from mfactor.config.toml_file import read_toml, refuse_code_page
from mfactor.errors import InputError, MissingInputError
from mfactor.formats.fields import TYPO_SIMILARITY
from mfactor.formats.source import quoted, read_source

HOME_CONFIG = "mfactor.toml"
STORED_TABLES, COPIES_OF_TABLES = "keydata", "config/tables"
IN_FORCE, COPY_OF_CONFIG = "config/in-force.json", "config/mfactor.toml"
# Where mfactor 1.0 named the file.
REMEMBERED_CONFIG = "state/config"


def load_settings(home: Path | None = None, config: Path | None = None, **flags: Any) -> Settings:
    """Without `config`, the data directory's own file is read, or else the one that it was last run with."""
    _refuse_misspelt_variables()
    home = home or _path_variable("HOME")
    config = config or _path_variable("CONFIG") or _config_of(home or DEFAULT_HOME)
    if config:
        refuse_code_page(read_source(config))
    try:
        settings = Settings(**(_with_own(config) if config else {}))
    except ValidationError as error:
        where = f"{config} or the {ENV_PREFIX}* variables" if config else f"the {ENV_PREFIX}* variables"
        raise InputError(f"{where}: {'; '.join(map(_describe, error.errors()))}") from error
    except SettingsError as error:
        raise InputError(f"the {ENV_PREFIX}* variables: {error}") from error
    chosen = {name: value for name, value in flags.items() if value is not None}
    places = {"home": (home or settings.home).absolute(), "config": config and config.absolute()}
    return _with_imports(settings.model_copy(update=chosen | places))


def with_shared(settings: Settings, config: Path | None, overrides: Mapping[str, Any], imports: bool) -> Settings:
    """With the shared settings of this file and these overrides, whatever this process's variables say."""
    values = {k: v for k, v in (_read_config(config) if config else {}).items() if k in SharedSettings.model_fields}
    for name, value in {**overrides, **{name: value_of(settings, name) for name in PER_PROCESS_SETTINGS}}.items():
        table, _, key = name.rpartition(".")
        (values.setdefault(table, {}) if table else values)[key] = value
    try:
        changed = settings.model_copy(update=dict(SharedSettings.model_validate(values)))
    except ValidationError as error:
        raise InputError(f"{config}: {'; '.join(map(_describe, error.errors()))}") from error
    return _with_imports(changed) if imports else changed


def overrides_of(settings: Settings) -> dict[str, Any]:
    """The shared settings that come from this process's variables."""
    values = {
        name: value
        for name, value in shared_values(settings).items()
        if any(os.environ.get(variable_of(part)) for part in (name, name.partition(".")[0]))
    }
    values = {name: value.absolute() if isinstance(value, Path) else value for name, value in values.items()}
    return {name: str(value) if isinstance(value, Path | date) else value for name, value in values.items()}


def stored_name(table: str) -> str:
    """The name of a table's file in the data directory."""
    return f"{table}.npz" if table == INSTRUMENT_MODEL else f"{table}.csv"


def stored_tables_in(folder: Path) -> dict[str, Path]:
    paths = {table: folder / stored_name(table) for table in KeyDataFiles.model_fields}
    return {table: path for table, path in paths.items() if path.exists()}


def _with_imports(settings: Settings) -> Settings:
    """A table that the configuration does not name may have been imported or fitted into the data directory."""
    stored = stored_tables_in(settings.home / STORED_TABLES)
    imported = {name: path for name, path in stored.items() if not getattr(settings.keydata, name)}
    return settings.model_copy(update={"keydata": settings.keydata.model_copy(update=imported)})


def _path_variable(name: str) -> Path | None:
    return Path(value) if (value := os.environ.get(ENV_PREFIX + name)) else None


def _config_of(home: Path) -> Path | None:
    """A command that forgets --config must not fall back on stand-in key data."""
    if (home / IN_FORCE).is_file():
        try:
            source = json.loads((home / IN_FORCE).read_bytes())["source"]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{home / IN_FORCE} is damaged; remove it, and name the configuration with --config"
            ) from error
        if source:
            return home / source if (home / source).is_file() else home / COPY_OF_CONFIG
    elif (home / REMEMBERED_CONFIG).is_file():
        remembered = home / os.fsdecode((home / REMEMBERED_CONFIG).read_bytes())
        if not remembered.is_file():
            raise MissingInputError(f"{remembered}, with which {home} was last run, is gone; name it with --config")
        return remembered
    return home / HOME_CONFIG if (home / HOME_CONFIG).is_file() else None


def _with_own(config: Path) -> dict[str, Any]:
    """An earlier configuration in `config/` has only shared settings. Going back to it must not drop the others."""
    current = config.with_name(Path(COPY_OF_CONFIG).name)
    is_earlier = config.with_name(Path(IN_FORCE).name).is_file() and config != current and current.is_file()
    defaults = (
        {key: value for key, value in _read_config(current).items() if key not in SharedSettings.model_fields}
        if is_earlier
        else {}
    )
    return defaults | _read_config(config)


def _read_config(config: Path) -> dict[str, Any]:
    source = read_source(config)
    values, folder = _lower_keys(read_toml(source), config), config.absolute().parent
    files = [values[table] for table in ("keydata", "materials") if isinstance(values.get(table), dict)]
    sites = values["destinations"] if isinstance(values.get("destinations"), list) else []
    for table, keys in (
        (values, ["home", "profile", "gome_profile", "previous"]),
        *((table, list(table)) for table in files),
        *((site, ["key_file", "known_hosts"]) for site in sites if isinstance(site, dict)),
    ):
        for key in keys:
            if isinstance(table.get(key), str):
                if not table[key].strip():
                    raise source.error(f"'{key}' is empty; name a file, or remove the line")
                table[key] = folder / Path(table[key].strip().replace("\\", "/")).expanduser()
    return values


def _lower_keys(table: dict[str, Any], config: Path) -> dict[str, Any]:
    lowered = {
        key.lower().replace("-", "_"): _lower_keys(value, config) if isinstance(value, dict) else value
        for key, value in table.items()
    }
    if len(lowered) < len(table):
        raise InputError(f"{config}: a setting is given twice, in different spellings, among {', '.join(table)}")
    return lowered


def _describe(error: Any) -> str:
    name = ".".join(map(str, error["loc"]))
    if error["type"] not in ("extra_forbidden", "unexpected_keyword_argument"):
        return f"setting '{name}': {error['msg'].removeprefix('Input ').removeprefix('Value error, ')}"
    is_site = error["loc"][0] == "destinations"
    names = (
        [f"{name.rpartition('.')[0]}.{key}" for key in Destination.model_fields] if is_site else list(setting_names())
    )
    misplaced = [known for known in names if known.rpartition(".")[2] == error["loc"][-1]]
    tables = {known.partition(".")[0] for known in names}
    near = misplaced or difflib.get_close_matches(name, [*names, *tables], 1)
    return f"unknown setting {quoted(name)}" + (f"; did you mean '{near[0]}'?" if near else "")


def _refuse_misspelt_variables() -> None:
    known = [name.upper().replace(".", "__") for name in setting_names()]
    for variable in os.environ:
        name = variable.removeprefix(ENV_PREFIX)
        if (
            name != variable
            and name not in known
            and (near := difflib.get_close_matches(name, known, 1, TYPO_SIMILARITY))
        ):
            raise InputError(f"unknown variable {variable}; did you mean {ENV_PREFIX}{near[0]}?")
