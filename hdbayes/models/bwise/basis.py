"""The columns of every model's design matrix, and their roughness.

Each column is the product of two *atoms*. An atom is the constant 1, or a function of one
predictor: its scaled value, a dummy, a spline, or one of the spline's smoothest modes. A column
is known by one integer that names its two atoms, and is built only when it is needed.
"""

from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import eigh

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray
from hdbayes.models.bwise.predictors import Variable
from hdbayes.models.bwise.space import Structure

_MODES = 3

#: The columns that multiply each atom of one group by each atom of another.
Block: TypeAlias = tuple[int, int]

# Group 0 is the constant. Variable j owns the groups 3 j + 1, 3 j + 2 and 3 j + 3.
_ONE, _LINE, _SPLINE, _MODE = 0, 1, 2, 3


class Spline:
    """Natural cubic splines on equal knots in [0, 1], zero at both ends (thesis, section 1.1).

    A spline's coefficients are its values at the interior knots.

    Attributes
    ----------
    roughness : ndarray
        The matrix R for which g'Rg is the integral of the squared second derivative (1.5).
    modes, mode_roughness : ndarray
        The coefficients, a column each, of the three smoothest orthonormal splines, and their
        roughness. Tensor blocks are built from them.
    """

    def __init__(self, n_knots: int) -> None:
        knots = np.linspace(0, 1, n_knots)
        self._cubic = CubicSpline(knots, np.eye(n_knots)[:, 1:-1], bc_type="natural")
        # Four Gauss points in each interval integrate a product of two cubics exactly.
        nodes, weights = np.polynomial.legendre.leggauss(4)
        points = (knots[:-1, None] + knots[1] * (nodes + 1) / 2).ravel()
        weights = np.tile(weights * knots[1] / 2, n_knots - 1)
        values, curvature = self._cubic(points), self._cubic(points, 2)
        self.roughness: NDArray = (curvature.T * weights) @ curvature
        roughness, modes = eigh(self.roughness, (values.T * weights) @ values)
        self.mode_roughness: NDArray = roughness[:_MODES]
        # LAPACK may return either sign, and saved coefficients depend on it.
        self.modes: NDArray = (modes * np.sign(modes[0]))[:, :_MODES]

    def __call__(self, x: NDArray) -> NDArray:
        """The basis at `x`, a row a point. It is linear beyond the end knots."""
        inside = np.clip(x, 0, 1)
        basis = self._cubic(inside)
        outside = np.flatnonzero(x != inside)
        basis[outside] += (x - inside)[outside, None] * self._cubic(inside[outside], 1)
        return basis


@cache
def spline(n_knots: int) -> Spline:
    """The shared `Spline` with this many knots."""
    return Spline(n_knots)


@record("bwise.encoding")
class Encoding(NamedTuple):
    """All that decides how data become columns."""

    predictors: tuple[Variable, ...]
    clip: bool
    level_splines: bool


class Basis:
    """The atoms of some predictors, and the blocks of columns that models take from them."""

    def __init__(self, encoding: Encoding) -> None:
        self.predictors, self._clip, self._level_splines = encoding
        groups = [[""], *(group for each in self.predictors for group in _atom_labels(each))]
        self._labels = [label for group in groups for label in group]
        self._starts = np.cumsum([0, *map(len, groups)]).tolist()
        self._columns: dict[Block, NDArray] = {}
        self.n_atoms = len(self._labels)

    def atoms(self, values: NDArray) -> NDArray:
        """The (atoms, rows) values of all atoms, given (predictors, rows) data."""
        atoms = np.ones((self.n_atoms, values.shape[1]))
        for j, x in enumerate(values):
            self.set_atoms(atoms, j, x)
        return atoms

    def set_atoms(self, atoms: NDArray, j: int, x: NDArray) -> None:
        """Overwrite the atoms of one predictor with their values at `x`."""
        predictor = self.predictors[j]
        if predictor.levels:
            atoms[self._group(3 * j + _LINE)] = x == np.arange(1, len(predictor.levels))[:, None]
        elif predictor.width:
            atoms[self._group(3 * j + _LINE)] = unit = predictor.scale(x, clip=self._clip)
            if predictor.can_be_smooth:
                curve = spline(predictor.n_knots)
                atoms[self._group(3 * j + _SPLINE)] = splines = curve(unit).T
                atoms[self._group(3 * j + _MODE)] = curve.modes.T @ splines

    def blocks(self, model: Structure) -> frozenset[Block]:
        """The blocks of a model's design matrix (thesis, sections 1.3 and 2.2)."""
        blocks = [(3 * j + _LINE, _ONE) for j in model.included]
        blocks += [(3 * j + _SPLINE, _ONE) for j in model.smooth]
        blocks += [(3 * j + _MODE, 3 * k + _MODE) for j, k in model.tensors]
        for j, k in model.pairs:
            blocks.append((3 * j + _LINE, 3 * k + _LINE))
            if j in model.smooth and self._varies_splines[k]:
                blocks.append((3 * j + _SPLINE, 3 * k + _LINE))
            if k in model.smooth and self._varies_splines[j]:
                blocks.append((3 * k + _SPLINE, 3 * j + _LINE))
        return frozenset(blocks)

    def columns(self, blocks: Iterable[Block]) -> NDArray:
        """The columns of some blocks, in increasing order."""
        parts = [self._block_columns(block) for block in blocks]
        return np.sort(np.concatenate(parts)) if parts else np.empty(0, np.int64)

    def model_columns(self, models: Sequence[Structure]) -> NDArray:
        """The columns that any of these models uses, in increasing order."""
        return self.columns(frozenset().union(*map(self.blocks, models)))

    def n_unpenalised(self, model: Structure) -> int:
        """The number of a model's columns that have no roughness."""
        widths = self._widths
        mains = sum(widths[j] for j in model.included)
        return mains + sum(widths[j] * widths[k] for j, k in model.pairs)

    def build(self, atoms: NDArray, columns: NDArray) -> NDArray:
        """The (columns, rows) values of some columns."""
        left, right = np.divmod(columns, self.n_atoms)
        values = atoms[left]
        values *= atoms[right]
        return values

    def roughness(self, rows: NDArray, columns: NDArray) -> NDArray:
        """A block of the roughness matrix R of section 2.1, which all models share."""
        energy, moment = self._atom_forms
        (a, b), (c, d) = np.divmod(rows, self.n_atoms), np.divmod(columns, self.n_atoms)
        return energy[a][:, c] * moment[b][:, d] + moment[a][:, c] * energy[b][:, d]

    def labels(self, columns: NDArray) -> list[str]:
        """Names such as ``age``, ``age[knot 2]:dose`` and ``sex[M]``."""
        factors = zip(*np.divmod(columns, self.n_atoms), strict=True)
        return [":".join(self._labels[atom] for atom in pair if atom) for pair in factors]

    @cached_property
    def _widths(self) -> list[int]:
        return [predictor.width for predictor in self.predictors]

    @cached_property
    def _varies_splines(self) -> list[bool]:
        """Whether each predictor, as a partner, changes a spline or only its slope."""
        return [self._level_splines or not predictor.levels for predictor in self.predictors]

    @cached_property
    def _atom_forms(self) -> tuple[NDArray, NDArray]:
        """The atoms' roughness, and their second moments as multipliers of a spline.

        A spline's roughness is averaged over its partners' corners: a number is 0 or 1 with
        equal chance, and a factor is at each of its levels with equal chance.
        """
        mean = np.ones(self.n_atoms)
        for j, predictor in enumerate(self.predictors):
            mean[self._group(3 * j + _LINE)] = 1 / (len(predictor.levels) or 2)
            mean[self._group(3 * j + _SPLINE)] = mean[self._group(3 * j + _MODE)] = 0
        energy, moment = np.zeros((self.n_atoms, self.n_atoms)), np.outer(mean, mean)
        for j, predictor in enumerate(self.predictors):
            line, splines, modes = (self._group(3 * j + kind) for kind in (_LINE, _SPLINE, _MODE))
            moment[line, line] = np.diag(mean[line])
            if predictor.can_be_smooth:
                curve = spline(predictor.n_knots)
                energy[splines, splines] = curve.roughness
                energy[modes, modes] = np.diag(curve.mode_roughness)
                moment[modes, modes] = np.eye(len(curve.mode_roughness))
        return energy, moment

    def _group(self, group: int) -> slice:
        return slice(self._starts[group], self._starts[group + 1])

    def _block_columns(self, block: Block) -> NDArray:
        if block not in self._columns:
            left, right = (np.arange(self.n_atoms)[self._group(group)] for group in block)
            self._columns[block] = (left[:, None] * self.n_atoms + right).ravel()
        return self._columns[block]


def _atom_labels(predictor: Variable) -> tuple[list[str], list[str], list[str]]:
    name = predictor.name
    line = [f"{name}[{level}]" for level in predictor.levels[1:]] or [name] * predictor.width
    if not predictor.can_be_smooth:
        return line, [], []
    n_splines, n_modes = spline(predictor.n_knots).modes.shape
    splines = [f"{name}[knot {i + 1}]" for i in range(n_splines)]
    return line, splines, [f"{name}[mode {i + 1}]" for i in range(n_modes)]
