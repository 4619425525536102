"""Log Bayes factors against the model with an intercept alone, and the posterior behind them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hdbayes.core.types import NDArray
from hdbayes.models.bwise.average import Average, Component
from hdbayes.models.bwise.basis import Basis, Block
from hdbayes.models.bwise.gram import Gram
from hdbayes.models.bwise.space import Structure
from hdbayes.models.bwise.updates import Factored, Neighbourhood, SingularError, System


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
