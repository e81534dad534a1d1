"""The tables and references that an instrument model depends on, and what happens to it when they change.

Its numbers are corrections to the optical tables, and relative to the references. With others they would be wrong, so
the model is then set aside, and named among the stand-ins. Values are compared and not files: a new comment, a later
decontamination or another delivery rule leaves the model in use.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mfactor.config.keydata.stand_ins import NO_MODEL, origin_of_default
from mfactor.config.settings import INSTRUMENT_MODEL
from mfactor.science.instrument.keydata import Instrument, Origin
from mfactor.science.instrument.measurement import Measurement

_REFERENCE = "the reference of state "


def model_dependencies(instrument: Instrument, references: Mapping[int, Measurement]) -> dict[str, str]:
    """A digest of each part, by the name that a user knows it by."""
    instrument = without_model(instrument)
    profile, optics = instrument.profile, instrument.optics(instrument.profile.nominal_wavelength_nm)
    geometry = [
        f"{name} {profile.paths[name].diffuser_angle} "
        + " ".join(f"{r.surface} {_digest(r.geometry(angles))}" for r in profile.paths[name].reflections)
        for name in sorted(profile.measured)
        for angles in [profile.path_angles(name).by_name]
    ]
    states = sorted(f"{s.id} {s.path} {s.source} {s.distance_exponent}" for s in profile.states)
    dependencies = {
        "the profile's wavelengths": _digest(profile.nominal_wavelength_nm),
        "the profile's light paths": _digest(text=" ".join([*profile.surfaces, *geometry])),
        "the profile's states": _digest(text=" ".join(states)),
        "the reference day": str(profile.reference_day),
        "the reference day's thicknesses": _digest(profile.reference_nm),
        "the contaminant table": _digest(*(m.contaminant for m in optics.materials)),
        "the mirrors' metal": _digest(*(m.aluminium for m in optics.materials)),
        "the mirrors' overcoat": _digest(*(part for m in optics.materials for part in (m.oxide, m.oxide_nm))),
        "the polarisation table": _digest(optics.polarisation),
        "the nominal angles": _digest(*(angles.values for _, angles in sorted(instrument.keydata.angles.items()))),
    }
    for state, reference in sorted(references.items()):
        signal = np.where(reference.has_value, reference.signal, 0.0)
        dependencies[f"{_REFERENCE}{state}"] = _digest(signal, instrument.angles(reference).values)
    return dependencies


def changed_parts(fitted_with: Mapping[str, str], dependencies: Mapping[str, str]) -> list[str]:
    """The dependencies that differ from the fit's. A reference for a further state is no change.

    While the archive has no references at all, they are not compared.
    """
    has_references = any(name.startswith(_REFERENCE) for name in dependencies)
    judged = (name for name in fitted_with if name in dependencies or (has_references and name.startswith(_REFERENCE)))
    return [name for name in judged if dependencies.get(name) != fitted_with[name]]


def with_checked_model(
    instrument: Instrument, references: Mapping[int, Measurement], method: str
) -> tuple[Instrument, str | None]:
    """The instrument to compute with, and why its model is set aside, if it is."""
    keydata = instrument.keydata
    if not keydata.instrument_model:
        return instrument, None
    if method == "note":
        return without_model(instrument, "fit.method 'note' uses no instrument model"), None
    if changed := changed_parts(keydata.model_fitted_with, model_dependencies(instrument, references)):
        why = (
            f"the instrument model is set aside, as {' and '.join(changed)} changed after it was fitted; "
            "`mfactor keydata fit` fits it again"
        )
        return without_model(instrument, why, stand_in=True), why
    # The record has determined the film, so the invented table is only where its fit started.
    origins = tuple(
        replace(o, stand_in=False, origin=f"the instrument model, which corrects {o.origin}")
        if o.name == "contaminant" and o.stand_in
        else o
        for o in keydata.origins
    )
    return replace(instrument, keydata=replace(keydata, origins=origins)).with_model(keydata.instrument_model), None


def without_model(instrument: Instrument, why: str | None = None, stand_in: bool = False) -> Instrument:
    none: Origin = origin_of_default(INSTRUMENT_MODEL, NO_MODEL, stand_in)
    none = replace(none, origin=f"none: {why}") if why else none
    origins = tuple(none if origin.name == INSTRUMENT_MODEL else origin for origin in instrument.keydata.origins)
    keydata = replace(instrument.keydata, instrument_model=None, model_fitted_with={}, origins=origins)
    return replace(instrument, keydata=keydata)


def _digest(*values: ArrayLike, text: str = "") -> str:
    """Taken in single precision, which hides the last digits in which two computers may differ."""
    data = b"".join((np.asarray(value, dtype="<c8") + 0).tobytes() for value in values)
    return hashlib.sha256(data + text.encode()).hexdigest()[:16]
