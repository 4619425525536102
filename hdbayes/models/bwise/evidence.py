"""Log Bayes factors against the model with an intercept alone, and the posterior behind them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdbayes.core.types import NDArray
from hdbayes.models.bwise.average import Average, Component
from hdbayes.models.bwise.basis import Basis, Block
from hdbayes.models.bwise.space import Structure
from hdbayes.models.bwise.updates import Factored, Neighbourhood, SingularError, System

_CHUNK_CELLS = 2**16
_FEWEST_ROWS = 128


class Penalty(NamedTuple):
    """The thesis's c and k, in the prior precision P = (c / n) A'A + k R."""

    shrinkage: float
    smoothness: float


class Products(NamedTuple):
    """A block of A'A and of R, and A'y for its columns. None depends on the penalty."""

    gram: NDArray
    roughness: NDArray
    moment: NDArray

    def take(self, index: NDArray) -> "Products":
        grid = np.ix_(index, index)
        return Products(self.gram[grid], self.roughness[grid], self.moment[index])


def row_chunks(n_rows: int, width: int) -> Iterator[slice]:
    """Runs of rows that, at this width, stay in the processor's cache."""
    size = max(_FEWEST_ROWS, _CHUNK_CELLS // max(width, 1))
    return (slice(start, start + size) for start in range(0, n_rows, size))


class Gram:
    """A'WA and A'r, for the columns A centred at their means under the weights W.

    The `response` r must sum to zero. Without `weights`, W is the identity. Products are computed
    on demand: with 50 predictors there are 25,000 candidate columns, whose whole Gram matrix would
    take 5 GB, and a search needs only the rows for the models that it visits.
    """

    def __init__(
        self, basis: Basis, atoms: NDArray, response: NDArray, weights: NDArray | None = None
    ) -> None:
        self._basis, self._atoms, self._response = basis, atoms, response
        self._weights = np.ones(len(response)) if weights is None else weights
        self._root = None if weights is None else np.sqrt(weights)
        self.total_weight = float(self._weights.sum())
        # The table holds the product of every column in `_held` with every one in `_known`.
        self._held = self._known = pd.Index([], dtype=np.int64)
        self._table, self._moment = np.empty((0, 0)), np.empty(0)

    def means(self, columns: NDArray) -> NDArray:
        """The columns' weighted means."""
        sums = np.zeros(len(columns))
        for rows in row_chunks(len(self._response), len(columns)):
            sums += self._build(columns, rows) @ self._weights[rows]
        return sums / self.total_weight

    def square(self, columns: NDArray) -> tuple[NDArray, NDArray]:
        """A'WA and A'r for some columns, computed afresh."""
        gram, moment = np.zeros((len(columns), len(columns))), np.zeros(len(columns))
        means = self.means(columns)[:, None]
        for rows in row_chunks(len(self._response), len(columns)):
            values = self._build(columns, rows)
            values -= means
            moment += values @ self._response[rows]
            if self._root is not None:
                values *= self._root[rows]
            gram += values @ values.T
        return gram, moment

    def cross(self, held: NDArray, columns: NDArray) -> tuple[NDArray, NDArray]:
        """H'WA and A'r for a few held columns H and many columns A, from a table that grows."""
        if len(new := columns[self._known.get_indexer(columns) < 0]):
            products, moment = self._products(self._held.to_numpy(), new)
            self._table = np.hstack([self._table, products])
            self._moment = np.concatenate([self._moment, moment])
            self._known = self._known.append(pd.Index(new))
        if len(new := held[self._held.get_indexer(held) < 0]):
            self._table = np.vstack([self._table, self._products(new, self._known.to_numpy())[0]])
            self._held = self._held.append(pd.Index(new))
        where = self._known.get_indexer(columns)
        return self._table[self._held.get_indexer(held)][:, where], self._moment[where]

    def _products(self, held: NDArray, columns: NDArray) -> tuple[NDArray, NDArray]:
        products, moment = np.zeros((len(held), len(columns))), np.zeros(len(columns))
        means = self.means(held)[:, None]
        for rows in row_chunks(len(self._response), len(held) + len(columns)):
            values = self._build(columns, rows)
            # To centre one side of a product is to centre both.
            products += ((self._build(held, rows) - means) * self._weights[rows]) @ values.T
            moment += values @ self._response[rows]
        return products, moment

    def _build(self, columns: NDArray, rows: slice) -> NDArray:
        return self._basis.build(self._atoms[:, rows], columns)


class Evidence(ABC):
    """Scores the models of one data set. A model that has no proper prior scores minus infinity."""

    #: Where the search for a penalty starts, and the medians of its log-normal priors.
    first_penalty: Penalty
    typical_penalty: Penalty
    #: Whether `around` is exact, or a guide to which models deserve `direct`.
    exact_updates: bool

    def __init__(self, basis: Basis, values: NDArray, y: NDArray) -> None:
        self.basis, self.atoms, self.y, self.n = basis, basis.atoms(values), y, len(y)
        self.gram = Gram(basis, self.atoms, y - y.mean())
        self._corners: dict[frozenset[Block], tuple[NDArray, Products]] = {}

    @abstractmethod
    def around(self, model: Structure, others: Sequence[Structure], penalty: Penalty) -> NDArray:
        """The scores of `model` and then of its neighbours, by updates from `model`."""

    @abstractmethod
    def average(self, models: Sequence[Structure], weights: NDArray, penalty: Penalty) -> Average:
        """The posterior of a mixture of models."""

    @abstractmethod
    def _scorer(self, columns: NDArray, products: Products) -> Callable[[Penalty], float]:
        """One model's score as a function of the penalty. It may raise `SingularError`."""

    def direct(self, models: Sequence[Structure], penalty: Penalty) -> NDArray:
        """Score each model from scratch."""
        return np.array([score(penalty) for score in self.scorers(models)])

    def scorers(self, models: Sequence[Structure]) -> Iterator[Callable[[Penalty], float]]:
        """Each model's score as a function of the penalty, after one pass over the data."""
        columns = self.basis.model_columns(models)
        products = self.products(columns)
        for model, own in zip(models, self.positions(models, columns), strict=True):
            yield self._guarded(model, self._scorer(columns[own], products.take(own)))

    def products(self, columns: NDArray) -> Products:
        gram, moment = self.gram.square(columns)
        return Products(gram, self.basis.roughness(columns, columns), moment)

    def positions(self, models: Sequence[Structure], columns: NDArray) -> Iterator[NDArray]:
        """Where each model's columns stand among `columns`."""
        return (np.searchsorted(columns, self.basis.model_columns([model])) for model in models)

    def prior(self, products: Products, penalty: Penalty) -> NDArray:
        return penalty.shrinkage / self.n * products.gram + penalty.smoothness * products.roughness

    def system(
        self, products: Products, penalty: Penalty, weighted: tuple[NDArray, NDArray] | None = None
    ) -> System:
        """P, M and b. `weighted` replaces A'A and A'y in the likelihood, but not in the prior."""
        prior = self.prior(products, penalty)
        gram, moment = weighted or (products.gram, products.moment)
        return System(prior, prior + gram, moment)

    def gains(
        self,
        model: Structure,
        others: Sequence[Structure],
        penalty: Penalty,
        weighted: Gram | None = None,
    ) -> NDArray:
        """The `Gain` of `model` and then of each neighbour, as two rows."""
        blocks = self.basis.blocks(model)
        changes = {i: self.basis.blocks(m) for i, m in enumerate(others, 1) if self._fits_rows(m)}
        held = self.basis.columns(blocks)
        outside = self.basis.columns(frozenset().union(*changes.values()) - blocks)
        near = self._neighbourhood(held, outside, penalty, weighted)
        gains = np.tile([-np.inf, 0.0], (1 + len(others), 1))
        gains[0] = near.base.gain
        for i, other in changes.items():
            dropped = held.searchsorted(self.basis.columns(blocks - other))
            with suppress(SingularError):
                if other < blocks:
                    gains[i] = near.drop(dropped)
                else:
                    columns, products = self._corner(other - blocks)
                    corner = self.system(
                        products, penalty, weighted.square(columns) if weighted else None
                    )
                    gains[i] = near.exchange(dropped, outside.searchsorted(columns), corner)
        return gains.T

    def _neighbourhood(
        self, held: NDArray, outside: NDArray, penalty: Penalty, weighted: Gram | None
    ) -> Neighbourhood:
        columns = np.concatenate([held, outside])
        gram, moment = self.gram.cross(held, columns)
        products = Products(gram, self.basis.roughness(held, columns), moment)
        whole = self.system(products, penalty, weighted.cross(held, columns) if weighted else None)
        own, border = slice(len(held)), slice(len(held), None)
        return Neighbourhood(*(System(*(a[..., part] for a in whole)) for part in (own, border)))

    def _corner(self, blocks: frozenset[Block]) -> tuple[NDArray, Products]:
        if blocks not in self._corners:
            columns = self.basis.columns(blocks)
            self._corners[blocks] = columns, self.products(columns)
        return self._corners[blocks]

    def _fits_rows(self, model: Structure) -> bool:
        """Whether the unpenalised columns leave a degree of freedom for the noise."""
        return self.basis.n_unpenalised(model) < self.n - 1

    def _guarded(
        self, model: Structure, score: Callable[[Penalty], float]
    ) -> Callable[[Penalty], float]:
        def guarded(penalty: Penalty) -> float:
            with suppress(SingularError):
                return score(penalty) if self._fits_rows(model) else -np.inf
            return -np.inf

        return guarded


class NormalEvidence(Evidence):
    """The closed form (1.10) for a normal response, with a flat prior on the intercept."""

    first_penalty = Penalty(1.0, 0.1)
    typical_penalty = Penalty(1.0, 0.01)
    exact_updates = True

    def __init__(self, basis: Basis, values: NDArray, y: NDArray) -> None:
        super().__init__(basis, values, y)
        self._total = float(np.sum((y - y.mean()) ** 2))

    def around(self, model: Structure, others: Sequence[Structure], penalty: Penalty) -> NDArray:
        return self._log_bayes_factor(*self.gains(model, others, penalty))

    def average(self, models: Sequence[Structure], weights: NDArray, penalty: Penalty) -> Average:
        columns = self.basis.model_columns(models)
        system = self.system(self.products(columns), penalty)
        components = []
        for own, weight in zip(self.positions(models, columns), weights, strict=True):
            fit = Factored(system.take(own, own))
            noise = np.sqrt(self._total * self._unexplained(fit.gain.explained) / (self.n - 1))
            components.append(Component(weight, own, self.y.mean(), fit.mean, float(noise)))
        return Average(
            components=tuple(components),
            columns=columns,
            centre=self.gram.means(columns),
            prior=system.prior,
            precision=system.precision,
            intercept_precision=float(self.n),
            df=self.n - 1.0,
        )

    def _scorer(self, columns: NDArray, products: Products) -> Callable[[Penalty], float]:
        def score(penalty: Penalty) -> float:
            return float(self._log_bayes_factor(*Factored(self.system(products, penalty)).gain))

        return score

    def _log_bayes_factor(self, occam: NDArray | float, explained: NDArray | float) -> NDArray:
        return occam - (self.n - 1) / 2 * np.log(self._unexplained(explained))

    def _unexplained(self, explained: NDArray | float) -> NDArray:
        # A response without noise leaves only rounding error, of either sign.
        return np.maximum(1 - explained / self._total, 1e-14)
