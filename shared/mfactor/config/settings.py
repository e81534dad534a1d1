"""Every setting, with its default. docs/configuration.md explains each."""

import dataclasses
from collections.abc import Iterator
from operator import attrgetter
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
    field_validator,
)
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from mfactor.config.cores import usable_cores
from mfactor.config.destinations import Destination
from mfactor.config.profiles import GOME, SCIAMACHY
from mfactor.science.instrument.options import FitOptions, Priors, TimelineOptions
from mfactor.science.isrf.retrieval import IsrfOptions
from mfactor.science.isrf.stability import IsrfLimits

ENV_PREFIX = "MFACTOR_"
DEFAULT_HOME = Path("mfactor-data")
INSTRUMENT_MODEL = "instrument_model"
PER_PROCESS_SETTINGS = ("delivery.quiet_seconds", "delivery.max_wait_seconds")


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
    reference_thickness: Path | None = None
    solar_activity: Path | None = None
    solar_reference: Path | None = None
    instrument_model: Path | None = None


class IngestSettings(_Table):
    settle_seconds: NonNegativeFloat = 1.0
    patience_seconds: NonNegativeFloat = 20.0
    poll_seconds: PositiveFloat = 2.0
    max_orbit_offset: PositiveInt = 10


class DeliverySettings(_Table):
    originator: Annotated[str, Field(pattern=r"^[A-Z0-9-]{3}$")] = "IFE"
    netcdf: bool = True
    max_gap_days: PositiveInt = 60
    max_fit_gap_days: PositiveInt = 120
    correction_limit_factor: Annotated[float, Field(ge=1)] = 1.5
    max_thickness_jump_nm: PositiveFloat = 1.5
    quiet_seconds: NonNegativeFloat = 3.0
    max_wait_seconds: PositiveFloat = 3600.0


class RecordFitSettings(_Table):
    derive_missing: bool = True
    offer: bool = True
    growth: PositiveFloat = 0.25
    max_new_days: PositiveInt = 90


class WorkerSettings(_Table):
    reconcile_seconds: PositiveFloat = 60.0
    stall_seconds: PositiveFloat = 60.0
    max_attempts: PositiveInt = 3


class SharedSettings(_Table):
    """What decides a number or a verdict. All processes of a data directory have the same."""

    profile: Path = SCIAMACHY
    gome_profile: Path = GOME
    keydata: KeyDataFiles = KeyDataFiles()
    materials: dict[Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]*$")], Path] = {}
    fit: FitOptions = FitOptions()
    priors: Priors = Priors()
    record_fit: RecordFitSettings = RecordFitSettings()
    timeline: TimelineOptions = TimelineOptions()
    delivery: DeliverySettings = DeliverySettings()
    isrf: IsrfOptions = IsrfOptions()
    isrf_alerts: IsrfLimits = IsrfLimits()


class Settings(BaseSettings, SharedSettings):
    model_config = SettingsConfigDict(
        env_prefix=ENV_PREFIX, env_nested_delimiter="__", env_ignore_empty=True, extra="forbid", frozen=True,
        allow_inf_nan=False,
    )  # fmt: skip

    home: Path = DEFAULT_HOME
    config: Path | None = None
    previous: Path | None = None
    broker_url: SecretStr | None = None
    broker_prefix: Annotated[str, Field(pattern=r"^[!-~]+$")] = "mfactor."
    clock: Literal["data", "wall"] | None = None
    workers: PositiveInt = min(4, usable_cores())
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] | None = None
    trusted_proxies: str = ""
    api_token: SecretStr | None = None
    max_upload_mb: PositiveInt = 256
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    ingest: IngestSettings = IngestSettings()
    worker: WorkerSettings = WorkerSettings()
    destinations: tuple[Destination, ...] = ()

    def __hash__(self) -> int:
        """Caches take settings as keys, and pydantic's own hash fails on the dict of `materials`."""
        return hash((self.home, self.config))

    @field_validator("destinations")
    @classmethod
    def _distinct(cls, sites: tuple[Destination, ...]) -> tuple[Destination, ...]:
        if min(len({site.key for site in sites}), len({site.label for site in sites})) < len(sites):
            raise ValueError("two have the same url or name")
        return sites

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


def shared_names() -> list[str]:
    return [name for name in setting_names(SharedSettings) if name not in PER_PROCESS_SETTINGS]


def shared_values(settings: Settings) -> dict[str, Any]:
    """By name. Each file of `materials` counts as a setting of its own."""
    values = {name: value_of(settings, name) for name in shared_names() if name != "materials"}
    return values | {f"materials.{name}": path for name, path in settings.materials.items()}


def value_of(settings: Settings, name: str) -> Any:
    return attrgetter(name)(settings)


def variable_of(name: str) -> str:
    return ENV_PREFIX + name.upper().replace(".", "__")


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
