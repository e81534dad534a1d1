"""The instrument's known events, as the periods that a chart over time shades."""

from datetime import date

from mfactor.pipeline.plots import Period
from mfactor.science.instrument.keydata import Instrument
from mfactor.science.instrument.orbit import DatedEvent


def event_periods(instrument: Instrument, first: date, last: date) -> list[Period]:
    """Declared ones, and those that the record fit has found. One that lasts for good is marked on its first day."""
    model = instrument.keydata.instrument_model
    events = {*instrument.keydata.dated_events, *(model.events if model else ())}
    spans = {(e.first_day, e.first_day if e.last_day == date.max else e.last_day, _name(e)) for e in events}
    spans |= {(start, end, "decontamination") for start, end, _ in instrument.decontaminations}
    return [Period(start, end, name) for start, end, name in sorted(spans) if end >= first and start <= last]


def _name(event: DatedEvent) -> str:
    return event.kind.replace("_", " ") + f", state {event.state}" * (event.state is not None)
