"""Settings: flags, then MFACTOR_* variables, then the TOML file. docs/configuration.md explains each."""

import dataclasses
import difflib
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationError,
)
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict, SettingsError

from mfactor.config.profiles import GOME, SCIAMACHY
from mfactor.errors import InputError, MissingInputError
from mfactor.formats.source import quoted, read_source
from mfactor.science.degradation.options import FitOptions, Priors, TimelineOptions
from mfactor.science.isrf.retrieval import IsrfOptions
from mfactor.science.isrf.stability import IsrfLimits

ENV_PREFIX = "MFACTOR_"
DEFAULT_HOME = Path("mfactor-data")
HOME_CONFIG = "mfactor.toml"
REMEMBERED_CONFIG = "state/config"


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class KeyDataFiles(_Table):
    contaminant: Path | None = None
    aluminium: Path | None = None
    oxide: Path | None = None
    polarisation: Path | None = None
    bad_pixels: Path | None = None
    events: Path | None = None
    etalon: Path | None = None
    wls_burn_in: Path | None = None
    fit_weights: Path | None = None
    angles: Path | None = None
    pmd_wavelengths: Path | None = None
    solar_activity: Path | None = None
    solar_reference: Path | None = None


class IngestSettings(_Table):
    settle_seconds: NonNegativeFloat = 1.0
    patience_seconds: NonNegativeFloat = 20.0
    poll_seconds: PositiveFloat = 2.0


class DeliverySettings(_Table):
    originator: Annotated[str, Field(pattern=r"^[A-Z0-9-]{3}$")] = "IFE"
    max_gap_days: PositiveInt = 60
    max_fit_gap_days: PositiveInt = 120
    quiet_seconds: NonNegativeFloat = 3.0
    max_wait_seconds: PositiveFloat = 3600.0


class WorkerSettings(_Table):
    reconcile_seconds: PositiveFloat = 60.0
    stall_seconds: PositiveFloat = 60.0
    max_attempts: PositiveInt = 3


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=ENV_PREFIX, env_nested_delimiter="__", env_ignore_empty=True, extra="forbid", frozen=True,
        allow_inf_nan=False,
    )  # fmt: skip

    home: Path = DEFAULT_HOME
    config: Path | None = None
    profile: Path = SCIAMACHY
    gome_profile: Path = GOME
    previous: Path | None = None
    broker_url: SecretStr | None = None
    clock: Literal["data", "wall"] = "data"
    workers: PositiveInt = min(4, os.cpu_count() or 1)
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    api_token: SecretStr | None = None
    max_upload_mb: PositiveInt = 256
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    keydata: KeyDataFiles = KeyDataFiles()
    ingest: IngestSettings = IngestSettings()
    fit: FitOptions = FitOptions()
    priors: Priors = Priors()
    timeline: TimelineOptions = TimelineOptions()
    delivery: DeliverySettings = DeliverySettings()
    isrf: IsrfOptions = IsrfOptions()
    isrf_alerts: IsrfLimits = IsrfLimits()
    worker: WorkerSettings = WorkerSettings()

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        """The constructor gets the file's values, so variables come first."""
        return env_settings, init_settings


def load_settings(home: Path | None = None, config: Path | None = None, **flags: Any) -> Settings:
    """Without `config`, the data directory's own file is read, or else the one that it was last run with."""
    _refuse_misspelt_variables()
    home = home or _path_variable("HOME")
    config = config or _path_variable("CONFIG") or _config_of(home or DEFAULT_HOME)
    try:
        settings = Settings(**(_read_config(config) if config else {}))
    except ValidationError as error:
        where = f"{config} or the {ENV_PREFIX}* variables" if config else f"the {ENV_PREFIX}* variables"
        raise InputError(f"{where}: {'; '.join(map(_describe, error.errors()))}") from error
    except SettingsError as error:
        raise InputError(f"the {ENV_PREFIX}* variables: {error}") from error
    chosen = {name: value for name, value in flags.items() if value is not None}
    places = {"home": (home or settings.home).absolute(), "config": config and config.absolute()}
    return settings.model_copy(update=chosen | places)


def setting_names(model: type[Any] = Settings, prefix: str = "") -> Iterator[str]:
    """Every setting, as `name` or `table.name`."""
    if dataclasses.is_dataclass(model):
        yield from (prefix + field.name for field in dataclasses.fields(model))
        return
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel) or dataclasses.is_dataclass(field.default):
            yield from setting_names(type(field.default), f"{name}.")
        else:
            yield prefix + name


def _path_variable(name: str) -> Path | None:
    return Path(value) if (value := os.environ.get(ENV_PREFIX + name)) else None


def _config_of(home: Path) -> Path | None:
    """A command that forgets --config must not fall back on stand-in key data."""
    if (home / REMEMBERED_CONFIG).is_file():
        remembered = home / os.fsdecode((home / REMEMBERED_CONFIG).read_bytes())
        if not remembered.is_file():
            raise MissingInputError(f"{remembered}, with which {home} was last run, is gone; name it with --config")
        return remembered
    return home / HOME_CONFIG if (home / HOME_CONFIG).is_file() else None


def _read_config(config: Path) -> dict[str, Any]:
    source = read_source(config)
    try:
        values = _lower_keys(tomllib.loads(source.text), config)
    except tomllib.TOMLDecodeError as error:
        hint = "quote text, write decimal points, and put a path with backslashes in single quotes"
        raise source.error(f"not valid TOML: {error}; {hint}") from error
    folder = config.absolute().parent
    keydata = values["keydata"] if isinstance(values.get("keydata"), dict) else {}
    for table, keys in ((values, ["home", "profile", "gome_profile", "previous"]), (keydata, list(keydata))):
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
        return f"setting '{name}': {error['msg'].removeprefix('Input ')}"
    names = list(setting_names())
    misplaced = [known for known in names if known.rpartition(".")[2] == error["loc"][-1]]
    tables = {known.partition(".")[0] for known in names}
    near = misplaced or difflib.get_close_matches(name, [*names, *tables], 1, 0.6)
    return f"unknown setting {quoted(name)}" + (f"; did you mean '{near[0]}'?" if near else "")


def _refuse_misspelt_variables() -> None:
    known = [name.upper().replace(".", "__") for name in setting_names()]
    for variable in os.environ:
        name = variable.removeprefix(ENV_PREFIX)
        if name != variable and name not in known and (near := difflib.get_close_matches(name, known, 1, 0.8)):
            raise InputError(f"unknown variable {variable}; did you mean {ENV_PREFIX}{near[0]}?")
