"""Optimal estimation of the instrument, from one day or from the whole record. docs/atbd.md has the equations."""
