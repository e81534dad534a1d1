"""Pure functions on frozen dataclasses, with no file and no broker."""
