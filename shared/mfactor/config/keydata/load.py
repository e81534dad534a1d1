"""Put the instrument together from its profile, the operator's tables and the stand-ins."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from mfactor.config.keydata import stand_ins
from mfactor.config.keydata.tables import FITTED, READERS, refractive_index
from mfactor.config.loading import COPIES_OF_TABLES
from mfactor.config.profiles import load_profile
from mfactor.config.settings import INSTRUMENT_MODEL, Settings
from mfactor.config.toml_file import refuse_code_page
from mfactor.errors import InputError, MissingInputError
from mfactor.formats.model_file import FittedModel
from mfactor.formats.source import Source, read_source
from mfactor.science.instrument.keydata import Instrument, KeyData, Origin
from mfactor.science.instrument.orbit import DatedEvent, Event
from mfactor.science.instrument.profile import NO_LIMITS, Profile


def load_instrument(settings: Settings, known_as: Mapping[str, str] | None = None) -> Instrument:
    """A table that the settings do not name is built in. `known_as` gives the names that copies stand for."""
    profile = load_profile(settings.profile, Profile)
    for source in map(read_source, filter(Path.is_file, (settings.profile, settings.gome_profile))):
        # A profile that mfactor 1.1 has stored keeps its reading, as its name may be that of its archive.
        if not (settings.home / COPIES_OF_TABLES / source.sha256).is_file():
            refuse_code_page(source)
    if settings.fit.method == "note" and any(
        s.source == "unknown" or profile.paths[s.path].optional or profile.unmeasured_surfaces for s in profile.states
    ):
        raise InputError(
            f"{settings.profile}: fit.method 'note' cannot be used with a source of unknown brightness, an optional "
            "path, or a surface that no state sees"
        )
    defaults = stand_ins.defaults(profile, settings.fit.method)
    tables: dict[str, Any] = {}
    origins = []
    for name, read in READERS.items():
        path = getattr(settings.keydata, name)
        if path or name == "aluminium":
            source = read_key_data_file(name, path or stand_ins.ALUMINIUM, (known_as or {}).get(f"keydata.{name}"))
            tables[name] = read(source, profile)
            origins.append(origin_of(name, source, _described(tables[name], source) if path else "Rakic (1995)"))
        else:
            tables[name], description, stand_in = defaults[name]
            origins.append(stand_ins.origin_of_default(name, description, stand_in))
    tables["materials"] = {}
    for name, path in _material_files(settings, profile).items():
        source = read_key_data_file(f"materials.{name}", path, (known_as or {}).get(f"materials.{name}"))
        tables["materials"][name] = refractive_index(source, profile)
        origins.append(origin_of(f"materials.{name}", source))
    tables["events"], tables["dated_events"] = _events(tables["events"], profile)
    if fitted := tables[INSTRUMENT_MODEL]:
        tables[INSTRUMENT_MODEL], tables["model_fitted_with"] = fitted.model, fitted.fitted_with
    if (reference_nm := tables.pop("reference_thickness")) is not None:
        profile = profile.with_reference(reference_nm)
    if settings.fit.method != "note":  # The limits are a rule of the note's method, and would cut a deep loss off.
        profile = replace(profile, mfactor_limits=NO_LIMITS)
    return Instrument(profile, KeyData(**tables, origins=tuple(origins)))


def _material_files(settings: Settings, profile: Profile) -> dict[str, Path]:
    """A material has no stand-in, and one that no surface uses would be a table ignored in silence."""
    used = {name: surface for surface, c in profile.coatings.items() for name in (c.metal, c.overcoat) if name}
    for name in sorted(used.keys() - settings.materials.keys()):
        raise InputError(
            f"{settings.profile}: coatings.{used[name]} is made of {name!r}; name the table of its refractive index "
            f'in the configuration, as {name} = "FILE" under [materials]'
        )
    for name in sorted(settings.materials.keys() - used.keys()):
        raise InputError(f"materials.{name}: no surface is made of it; name it under [coatings] in {settings.profile}")
    return dict(sorted(settings.materials.items()))


def _described(table: object, source: Source) -> str | None:
    if not isinstance(table, FittedModel):
        return None
    return f"{source.name}, fitted from the record of {table.model.first_day} to {table.model.last_day}"


def _events(
    table: Collection[Event | DatedEvent], profile: Profile
) -> tuple[tuple[Event, ...], tuple[DatedEvent, ...]]:
    """Those of the table, and the profile's decontaminations with the cooling after each: by orbit, and by date."""
    events = set(table)
    for first, last in profile.decontaminations:
        events |= {Event(first, last, "decontamination"), Event(last + 1, last + profile.cooling_orbits, "recovery")}
    for since, until in profile.decontamination_days:
        cooling = DatedEvent(until + timedelta(days=1), until + timedelta(days=profile.cooling_days), "recovery")
        events |= {DatedEvent(since, until, "decontamination"), cooling}
    return (
        tuple(sorted(event for event in events if isinstance(event, Event))),
        tuple(sorted(event for event in events if isinstance(event, DatedEvent))),
    )


def read_key_data_file(name: str, path: Path, known_as: str | None = None) -> Source:
    try:
        return read_source(path, known_as)
    except MissingInputError as error:
        raise MissingInputError(
            f"{path}: no such file; supply the '{name}' key data there (docs/formats.md has its columns), "
            "or take it out of the configuration"
        ) from error


def origin_of(name: str, source: Source, description: str | None = None) -> Origin:
    first_line = source.head.partition("\n")[0]
    imported = f", {first_line.removeprefix('# ')}" if first_line.startswith(("# imported from ", FITTED)) else ""
    return Origin(name, description or source.name + imported, source.sha256, False)
