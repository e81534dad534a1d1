"""The flight example's instrument with some of its bands, and its record."""

import re
from collections.abc import Collection
from pathlib import Path

from mfactor.config.keydata.load import load_instrument
from mfactor.config.loading import load_settings
from mfactor.config.settings import Settings
from mfactor.formats.readers import read_measurements
from mfactor.formats.source import Source, read_source
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.measurement import Measurement

EXAMPLE = Path(__file__).parents[1] / "examples" / "aatsr"
BANDS = {"0.56um": 560, "0.66um": 660, "0.87um": 870, "1.6um": 1600}


def flight_instrument(
    folder: Path, bands: Collection[str], table: Path | None = None
) -> tuple[Settings, Instrument, list[Measurement]]:
    """Without a table, there is only a row of ones on the reference day."""
    profile = (EXAMPLE / "profile.toml").read_text()
    profile = re.sub(r"bands_nm = .*", f"bands_nm = {[BANDS[band] for band in bands]}", profile)
    (folder / "profile.toml").write_text(re.sub(r"columns = .*", f"columns = {list(bands)}", profile))
    (folder / "mfactor.toml").write_text((EXAMPLE / "mfactor.toml").read_text())
    instrument = load_instrument(settings := load_settings(folder))
    ones = f"Version: 1\nDate,{','.join(bands)}\n{instrument.profile.reference_day}{',1' * len(bands)}\n"
    source = read_source(table) if table else Source("ones.csv", ones.encode())
    return settings, instrument, list(read_measurements(source, instrument.profile))
