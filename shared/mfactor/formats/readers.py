"""Tell a measurement file's format from its content. A new format is one more line in `FORMATS`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mfactor.formats.envisat import product_type
from mfactor.formats.solar_text import is_solar_text, read_solar_text
from mfactor.formats.source import Source
from mfactor.formats.spectrum import read_spectrum
from mfactor.instrument.measurement import AnyMeasurement
from mfactor.instrument.profile import Profile


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[Source], bool]
    read: Callable[[Source, Profile], Sequence[AnyMeasurement]]


FORMATS = (
    Format("SciaL1c solar mean reference", is_solar_text, lambda s, profile: [read_solar_text(s, profile)]),
    Format("mean spectrum", lambda s: not product_type(s), lambda s, profile: [read_spectrum(s, profile)]),
)


def format_of(source: Source) -> Format:
    if not source.data.strip():
        raise source.incomplete("is empty")
    for candidate in FORMATS:
        if candidate.recognises(source):
            return candidate
    raise source.error(f"is a {product_type(source)} product, which holds no monitoring measurement")


def read_measurements(source: Source, profile: Profile) -> Sequence[AnyMeasurement]:
    return format_of(source).read(source, profile)
