"""Find a mistyped value in a column that is otherwise in order. Sorting it into place would hide it."""

import numpy as np

from mfactor.arrays import Floats

# A longer stretch is taken for a second series, or for a channel that overlaps the last.
MAX_STRAY_ROWS = 3
# Rows in random order turn at two in three. With more turns than this share, the order says nothing.
MAX_TURNING_SHARE = 0.25


def stray_row(values: Floats) -> int | None:
    """The first row that breaks a rise or fall which goes on around it, from two rows before to two rows after."""
    rows = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    rises = np.diff(values[rows]) > 0
    turns = np.count_nonzero(rises[1:] != rises[:-1])
    if not turns or turns > max(2, MAX_TURNING_SHARE * rows.size):
        return None
    for length in range(1, min(MAX_STRAY_ROWS, rows.size // 2 - 1) + 1):
        strays = [at for sign in (1, -1) for at in _strays(sign * values[rows], length)]
        if strays:
            return int(rows[min(strays, key=lambda at: (at == 0, at))])
    return None


def stray_message(values: Floats, row: int) -> str:
    before, after = values[max(row - 1, 0) : row], values[row + 1 : row + 2]
    neighbours = ", ".join([*(f"after {x:.10g}" for x in before), *(f"before {x:.10g}" for x in after)])
    return f"the wavelength {values[row]:.10g} is out of order ({neighbours}); correct it, or move the row to its place"


def _strays(values: Floats, length: int) -> list[int]:
    """Where so many rows begin that do not continue a rise."""
    padded = np.concatenate([[-np.inf] * 2, values, [np.inf] * 2])
    windows = np.lib.stride_tricks.sliding_window_view(padded, length + 4)
    around, block = windows[:, [0, 1, -2, -1]], windows[:, 2:-2]
    outside = (block < around[:, 1:2]) | (block > around[:, 2:3])
    return np.flatnonzero((around[:, 1:] >= around[:, :-1]).all(axis=1) & outside.all(axis=1)).tolist()
