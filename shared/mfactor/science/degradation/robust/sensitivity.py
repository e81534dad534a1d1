"""How ln(throughput) follows the thicknesses, and errors of the contaminant's index and of the bench's mu."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from mfactor.arrays import Floats
from mfactor.optics.materials import Materials
from mfactor.science.degradation.model import Scanner
from mfactor.science.degradation.options import Priors
from mfactor.science.degradation.robust.priors import BAND_SCALE, SMOOTH_SCALE, smooth_modes
from mfactor.science.instrument.geometry import Angles
from mfactor.science.instrument.keydata import Curve, Instrument
from mfactor.science.instrument.profile import PathName

STEP = 1e-6
GRID_POINTS = 120
# Relative to the largest. The small ones cost time, and matter only if the table is far off.
SMALLEST_MODE, SMALLEST_MODE_OF_A_STAND_IN = 0.02, 0.001
# How wrong a table is if it is rough, and if it is a stand-in or a mistake; and how often a user's table is either.
ROUGH = {"contaminant": 0.05, "polarisation": 0.015}
WRONG = {"contaminant": 0.7, "polarisation": 0.15}
CHANCE_OF_EITHER = 0.005


class Slopes(NamedTuple):
    """ln(mu K(d)), its derivative by each thickness in a row, and those by n, k, mu2 and mu3."""

    value: Floats
    by_thickness: Floats
    by_tables: Floats


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """`scanner` has the tables with `errors` added: rows of n, k, mu2 and mu3."""

    scanner: Scanner
    errors: Floats

    @classmethod
    def of(cls, scanner: Scanner, errors: Floats | None = None) -> Self:
        if errors is None:
            return cls(scanner, np.zeros((4, scanner.optics.wavelength_nm.size)))
        return cls(_changed(scanner, errors), errors)

    def at(self, path: PathName, angles: Angles, thickness_nm: Floats) -> Slopes:
        values, jacobian = self._stacked.path(path, angles).log_throughput(thickness_nm)
        values = values.reshape(5, -1)
        return Slopes(values[0], jacobian[:, : values.shape[1]], (values[1:] - values[0]) / STEP)

    def across(self, path: PathName, scan: Sequence[Angles], thickness_nm: Floats) -> Slopes:
        """With the angles as a first axis."""
        return Slopes(*map(np.array, zip(*(self.at(path, angles, thickness_nm) for angles in scan), strict=True)))

    @cached_property
    def _stacked(self) -> Scanner:
        """The scanner five times over: as it is, and with a step in each of the four."""
        plain = self.scanner.optics
        tiled = plain.with_materials(
            lambda m: Materials(
                np.tile(m.wavelength_nm, 5),
                np.tile(m.contaminant, 5),
                np.tile(m.oxide, 5),
                np.tile(m.aluminium, 5),
                m.oxide_nm,
            )
        )
        steps = np.repeat(STEP * np.eye(5)[1:], plain.wavelength_nm.size, axis=1)
        return _changed(
            Scanner(self.scanner.instrument, replace(tiled, polarisation=np.tile(plain.polarisation, 5))), steps
        )


def _changed(scanner: Scanner, errors: Floats) -> Scanner:
    optics = scanner.optics.with_materials(lambda m: replace(m, contaminant=m.contaminant + errors[0] - 1j * errors[1]))
    polarisation = optics.polarisation + np.vstack([errors[2:], 0 * errors[0]])
    return Scanner(scanner.instrument, replace(optics, polarisation=polarisation))


@dataclass(frozen=True, eq=False)
class TableErrors:
    """Ways in which the tables may be wrong. Each mode is a curve of errors in n, k, mu2 and mu3.

    `kinds` says of each whether it is of the "contaminant", the "polarisation", or "stated" by the contaminant's
    table. The first two have the size of 1: k wrong by its own size, n by a quarter of that, and mu by 1.
    """

    modes: tuple[Curve, ...]
    kinds: tuple[str, ...]

    @classmethod
    def of(cls, instrument: Instrument) -> Self:
        nominal = instrument.profile.nominal_wavelength_nm
        grid = np.geomspace(nominal.min(), nominal.max(), GRID_POINTS)
        # A table that says k = 0 can be wrong too.
        k = np.hypot(instrument.keydata.contaminant.at(grid)[1], 0.05 * (300 / grid) ** 2)
        shapes = (
            (
                "contaminant",
                smooth_modes(
                    grid, (0.25, 2 * SMOOTH_SCALE), (0.05 * 300 / grid, 2 * BAND_SCALE), (0.1 * k, BAND_SCALE)
                ),
            ),
            ("contaminant", smooth_modes(grid, (k, SMOOTH_SCALE), (0.25 * k, BAND_SCALE), (0.02 * k, BAND_SCALE / 2))),
            *[("polarisation", smooth_modes(grid, (1.0, SMOOTH_SCALE), (0.5 * 300 / grid, 1.5 * BAND_SCALE)))] * 2,
        )
        modes, kinds = [], []
        for quantity, (kind, rows) in zip(np.eye(4), shapes, strict=True):
            sizes = np.linalg.norm(rows, axis=1)
            smallest = SMALLEST_MODE_OF_A_STAND_IN if kind in instrument.keydata.stand_ins else SMALLEST_MODE
            for row in rows[sizes > smallest * sizes[0]]:
                modes.append(Curve(grid, np.outer(quantity, row)))
                kinds.append(kind)
        table = instrument.keydata.contaminant
        for mode in () if table.errors is None else table.errors:
            modes.append(Curve(table.wavelength_nm, np.pad(mode, ((0, 2), (0, 0)))))
            kinds.append("stated")
        return cls(tuple(modes), tuple(kinds))

    def at(self, wavelength_nm: Floats) -> Floats:
        """By mode, quantity and wavelength."""
        return np.array([mode.at(wavelength_nm) for mode in self.modes])


def table_hypotheses(
    errors: TableErrors, stand_ins: Collection[str], priors: Priors
) -> Iterator[tuple[Floats, float, str | None]]:
    """The size of each mode, how likely that is, and which of the user's tables it would call in question."""
    options = []
    for table, stated in (("contaminant", priors.contaminant), ("polarisation", priors.polarisation)):
        if table in stand_ins:
            options.append([(table, max(WRONG[table], stated), 1.0, False)])
        else:
            worse = [(table, size, CHANCE_OF_EITHER, True) for size in (ROUGH[table], WRONG[table]) if size > stated]
            options.append([(table, stated, 1.0, False), *worse])
    for choice in product(*options):
        tables, sizes, chances, doubted = zip(*choice, strict=True)
        # Both at once are tried only if both are wrong.
        if not all(doubted) or sizes == tuple(WRONG.values()):
            by_kind = dict(zip(tables, sizes, strict=True))
            suspect = tables[doubted.index(True)] if any(doubted) else None
            yield np.array([by_kind.get(kind, 1.0) for kind in errors.kinds]), float(np.prod(chances)), suspect
