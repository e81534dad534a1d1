"""The events that operators have declared, which join those of the table as key data."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

from mfactor.science.instrument.keydata import Instrument, Origin
from mfactor.science.instrument.orbit import DatedEvent


def with_declared(instrument: Instrument, declared: Sequence[DatedEvent]) -> Instrument:
    """The origin of `events` names them, and its digest covers them."""
    if not declared:
        return instrument

    def extended(origin: Origin) -> Origin:
        facts = [(str(event.first_day), str(event.last_day), event.kind, event.state) for event in declared]
        table = "" if origin.origin.startswith("none") else f"{origin.origin}; "
        digest = hashlib.sha256(f"{origin.sha256} {facts}".encode()).hexdigest()
        return replace(origin, origin=f"{table}declared: {', '.join(map(str, declared))}", sha256=digest)

    keydata = instrument.keydata
    events = tuple(sorted({*keydata.dated_events, *declared}))
    origins = tuple(extended(origin) if origin.name == "events" else origin for origin in keydata.origins)
    return replace(instrument, keydata=replace(keydata, dated_events=events, origins=origins))
