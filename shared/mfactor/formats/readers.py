"""Tell a measurement file's format from its content. A new format is one more line in `FORMATS`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mfactor.errors import ForeignFormatError, InputError
from mfactor.formats.archives import members
from mfactor.formats.envisat import product_type
from mfactor.formats.foreign import NETCDF_MAGIC, foreign_format, is_archive
from mfactor.formats.gome import is_gome, read_gome
from mfactor.formats.level1c.layout import EXTRACTION
from mfactor.formats.level1c.reader import is_level1, read_level1c
from mfactor.formats.series.reader import read_series
from mfactor.formats.solar_mean import is_solar_netcdf, is_solar_text, read_solar_netcdf, read_solar_text
from mfactor.formats.source import Source
from mfactor.formats.spectrum import is_spectrum, read_spectrum
from mfactor.science.instrument.measurement import AnyMeasurement
from mfactor.science.instrument.profile import Profile


@dataclass(frozen=True)
class Format:
    """`read` raises ValueError for the whole file. In a list, an error takes the place of one measurement."""

    name: str
    recognises: Callable[[Source], bool]
    read: Callable[[Source, Profile], AnyMeasurement | Sequence[AnyMeasurement | InputError]]
    is_envisats: bool = False


def _read_archive(source: Source, profile: Profile) -> list[AnyMeasurement | InputError]:
    results: list[AnyMeasurement | InputError] = []
    for member in members(source):
        try:
            results += read_measurements(member, profile) if isinstance(member, Source) else [member]
        except InputError as error:
            results.append(error)
    return results


FORMATS = (
    Format("archive", lambda source: is_archive(source.data), _read_archive),
    Format("solar mean reference by sciapy", is_solar_netcdf, read_solar_netcdf, is_envisats=True),
    Format("Envisat level 1c", is_level1, read_level1c, is_envisats=True),
    Format("GOME calibration orbit", is_gome, lambda source, _: read_gome(source)),
    Format("SciaL1c solar mean reference", is_solar_text, read_solar_text, is_envisats=True),
)
# A file that none of those recognises is one of these two.
SERIES = Format("monitoring series", lambda source: not is_spectrum(source), read_series)
SPECTRUM = Format("mean spectrum", is_spectrum, read_spectrum)


def format_of(source: Source, profile: Profile | None = None) -> Format:
    """Only a profile can say what a series looks like."""
    if not source.data or source.data.isspace():
        raise source.incomplete("is empty")
    what = None if is_archive(source.data) or is_solar_netcdf(source) else foreign_format(source.data)
    has_series = bool(profile and profile.series)
    if what and has_series and source.data.startswith(NETCDF_MAGIC):
        return SERIES
    if what:
        raise source.error(f"is {what}", ForeignFormatError)
    if recognised := next((candidate for candidate in FORMATS if candidate.recognises(source)), None):
        return recognised
    if product := product_type(source):
        advice = f"make a level 1c product with `{EXTRACTION}`, or use `mfactor keydata import` for key data"
        raise source.error(f"is a {product} product, which holds no mean spectrum; {advice}")
    return SERIES if has_series and SERIES.recognises(source) else SPECTRUM


def read_measurements(source: Source, profile: Profile) -> Sequence[AnyMeasurement | InputError]:
    if (form := format_of(source, profile)).is_envisats and not profile.delivery.envisat:
        raise source.error(f"is a file of the format {form.name}, and the profile is that of {profile.name}")
    with source.naming():
        read = form.read(source, profile)
    return read if isinstance(read, Sequence) else [read]
