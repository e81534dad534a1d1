"""Failures that users can expect. Each message says what, where and what to do."""

from datetime import date


class MfactorError(Exception):
    """Work that could not be done; shown without a traceback. A `code` tells refusals apart without their words."""

    exit_status = 1

    def __init__(self, *args: object, code: str | None = None) -> None:
        super().__init__(*args)
        self.code = code


class InputError(MfactorError, ValueError):
    """A file, setting or argument that cannot be used. A reader gives the `file`, and the `line` if it knows one."""

    exit_status = 2
    file: str | None = None
    line: int | None = None


class IncompleteFileError(InputError):
    """A file that ends too early, as one does while it is being copied."""


class TooLargeError(InputError):
    """A file that is beyond the limit for its kind."""


class ForeignFormatError(InputError):
    """A file in a format or an encoding that we do not read."""


class AmbiguousError(InputError):
    """A date, a zone or a number that could mean two things."""


class NoColumnNamesError(InputError):
    """A table in which no row names the columns that are needed."""


class ReferenceMismatchError(InputError):
    """A measurement that disagrees with its reference, and may be sound once that is corrected."""


class MissingInputError(InputError):
    """Something that the operator has yet to supply."""


class NotFoundError(InputError):
    """A name that matches no delivery, measurement or file."""


class RefusedError(InputError):
    """An action that cannot succeed now. `why` needs no shell, and `redeliver` is the day to deliver again instead."""

    def __init__(self, why: str, advice: str = "", redeliver: date | None = None, *, code: str | None = None) -> None:
        advice = f"use: mfactor redeliver {redeliver} --reason TEXT" if redeliver else advice
        super().__init__("; ".join(filter(None, (why, advice))), code=code)
        self.why, self.redeliver = why, redeliver
