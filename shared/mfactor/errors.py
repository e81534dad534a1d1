"""Failures that users can expect. Each message says what, where and what to do."""


class MfactorError(Exception):
    """Work that could not be done; shown without a traceback."""

    exit_status = 1


class InputError(MfactorError, ValueError):
    """A file, setting or argument that cannot be used."""

    exit_status = 2


class IncompleteFileError(InputError):
    """A file that ends too early, as one does while it is being copied."""


class TooLargeError(InputError):
    """A file that is beyond the limit for its kind."""


class NoColumnNamesError(InputError):
    """A table in which no row names the columns that are needed."""


class ReferenceMismatchError(InputError):
    """A measurement that disagrees with its reference, and may be sound once that is corrected."""


class MissingInputError(InputError):
    """Something that the operator has yet to supply."""


class NotFoundError(InputError):
    """A name that matches no delivery, measurement or file."""
