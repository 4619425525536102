"""Each feature's data, reduced to independent differences between its classes.

The level and the slopes on any covariates integrate out. What is left of the class means has the
precision Z'(I - H)Z, where H regresses on those, and its eigenvectors are the contrasts.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hdbayes.core.archive import record
from hdbayes.core.types import NDArray
from hdbayes.models.gaussian.posterior import MIN_WITHIN_SHARE, summarise
from hdbayes.selection.partial_f import NEGLIGIBLE

# A slope's prior variance over its estimate's. The least is not 0, so a covariate that is nearly
# confounded with the classes, and whose slopes are therefore vague, is still adjusted for.
_VARIANCES = np.geomspace(0.05, 1e4, 12)
_N_STEPS = 30


class CovariateSlopePrior(NamedTuple):
    """Normal priors around 0 along some directions of the design. In any other it is flat.

    Most features have nothing to do with a given covariate. A flat prior on their slopes would
    throw away the part of the difference between classes that the covariate happens to share. The
    partial F does not depend on the slopes, so the drop probability stays exact under any prior.
    """

    directions: NDArray  # (columns of the design, directions)
    precisions: NDArray  # (directions, features), times the noise variance

    @classmethod
    def learn(cls, values: NDArray, y: NDArray, design: NDArray) -> "CovariateSlopePrior":
        """By empirical Bayes on the slopes within classes, along independent directions."""
        basis, lengths, directions = np.linalg.svd(_within(design, y), full_matrices=False)
        real = lengths**2 > NEGLIGIBLE * len(y)
        residuals = _within(values, y)
        explained, total = (basis[:, real].T @ residuals) ** 2, (residuals**2).sum(axis=0)
        left = np.maximum(total - explained.sum(axis=0), MIN_WITHIN_SHARE * total)
        df = max(len(y) - len(np.unique(y)) - real.sum(), 1)
        trust = _trust(df * explained / np.where(left > 0, left, np.inf))
        return cls(directions[real].T, lengths[real, None] ** 2 * (1 / trust - 1))

    def take(self, features: NDArray) -> "CovariateSlopePrior":
        """That of some features."""
        return self._replace(precisions=self.precisions[:, features])

    def penalties(self) -> NDArray:
        """Each feature's precision matrix of an intercept, which is free, and the slopes."""
        directions = np.pad(self.directions, [(1, 0), (0, 0)])
        return directions * self.precisions.T[:, None] @ directions.T


def _within(values: NDArray, y: NDArray) -> NDArray:
    return np.nan_to_num(values - summarise(values, y, y.max() + 1).means[y])


def _trust(squared_scores: NDArray) -> NDArray:
    """The posterior mean of the share of each estimate to keep, under a fitted scale mixture."""
    spreads = 1 + _VARIANCES
    log_likelihood = -(np.log(spreads) + squared_scores[..., None] / spreads) / 2
    likelihood = posterior = special.softmax(log_likelihood, axis=-1)
    for _ in range(_N_STEPS):  # EM, with one more feature in each component.
        posterior = likelihood * (1 + posterior.sum(axis=1, keepdims=True))
        posterior /= posterior.sum(axis=-1, keepdims=True)
    return posterior @ (_VARIANCES / spreads)


@record("gaussian.contrasts")
class Contrasts(NamedTuple):
    """Sufficient statistics. An estimate's variance is the signal's, plus the noise's over `size`.

    The class means are ``level + loadings @ contrasts``, at the covariates' training means.
    """

    size: Any  # (contrasts, features); 0 where the data say nothing
    estimate: Any  # (contrasts, features)
    within: Any  # (features,), the residual sum of squares
    df: Any  # (features,), of the contrasts and the residuals together
    level: Any  # (features,)
    level_variance: Any  # (features,), over the noise variance
    loadings: Any  # (classes, contrasts, features)

    @property
    def between(self) -> Any:
        """Each feature's sum of squares between classes."""
        return (self.size * self.estimate**2).sum(axis=0)

    @property
    def spread(self) -> NDArray:
        """Each feature's standard deviation, less what the covariates explain."""
        return np.sqrt((self.within + self.between) / np.maximum(self.df, 1))

    def take(self, features: Any) -> "Contrasts":
        """Those of some features."""
        return Contrasts(*(part[..., features] for part in self))

    def in_units(self, units: NDArray) -> "Contrasts":
        """Those of the features divided by their units."""
        return self._replace(
            estimate=self.estimate / units, within=self.within / units**2, level=self.level / units
        )


def reduce_to_contrasts(
    values: NDArray,
    y: NDArray,
    n_classes: int,
    design: NDArray | None = None,
    slope_prior: CovariateSlopePrior | None = None,
) -> Contrasts:
    """Reduce (samples, features) values, with NaN for missing, and any covariates' design.

    Without `slope_prior`, the slopes' prior is flat.
    """
    centre, centred, seen = _centred(values)
    nuisance, n_features = _with_intercept(design, len(y)), values.shape[1]
    orthogonal = np.linalg.qr(np.eye(n_classes) - 1 / n_classes)[0][:, :-1]  # to the level
    tested = orthogonal[y]
    inverse, n_free = _inverse(nuisance, seen, slope_prior)
    overlap = _products(nuisance, tested, seen)
    explained = inverse @ overlap  # the regression of the classes on the nuisance
    size, rotation = np.linalg.eigh(_products(tested, tested, seen) - _flip(overlap) @ explained)
    size = np.where(size > NEGLIGIBLE * len(y), size, 0.0)

    sums = (centred.T @ nuisance)[:, None]
    coefficients = sums @ inverse
    scores = (((centred.T @ tested)[:, None] - sums @ explained) @ rotation)[:, 0]
    estimate = scores / np.where(size > 0, size, np.inf)
    total = np.einsum("ij,ij->j", centred, centred) - (sums * coefficients).sum(axis=(1, 2))
    within = np.maximum(total - (scores * estimate).sum(axis=1), MIN_WITHIN_SHARE * total)
    parts = (
        size,
        estimate,
        within,
        seen.sum(axis=0) - n_free,
        centre + coefficients[:, 0, 0],
        inverse[:, 0, 0],
        (orthogonal - explained[:, :1]) @ rotation,
    )
    each = (np.broadcast_to(part, (n_features, *part.shape[1:])) for part in parts)
    return Contrasts(*(np.ascontiguousarray(np.moveaxis(part, 0, -1)) for part in each))


def slopes_on(design: NDArray, values: NDArray, slope_prior: CovariateSlopePrior) -> NDArray:
    """The (columns, features) posterior mean slopes, each from the rows that its feature has."""
    (_, centred, seen), nuisance = _centred(values), _with_intercept(design, len(design))
    inverse, _ = _inverse(nuisance, seen, slope_prior)
    return ((centred.T @ nuisance)[:, None] @ inverse)[:, 0, 1:].T


def _centred(values: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The means, the centred values with 0 in gaps, and where there are values.

    Without gaps the last has one column, so that all features share their linear algebra.
    """
    seen = ~np.isnan(values)
    if seen.all():
        centre = values.mean(axis=0)
        return centre, values - centre, np.ones((len(values), 1))
    centre = np.where(seen, values, 0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    return centre, np.where(seen, values - centre, 0), seen.astype(float)


def _with_intercept(design: NDArray | None, n_samples: int) -> NDArray:
    return np.column_stack([np.ones(n_samples), *([] if design is None else [design])])


def _products(left: NDArray, right: NDArray, seen: NDArray) -> NDArray:
    """``left.T @ right`` over the rows of each column of `seen`."""
    return np.stack([seen.T @ (column[:, None] * right) for column in left.T], axis=1)


def _inverse(
    nuisance: NDArray, seen: NDArray, slope_prior: CovariateSlopePrior | None
) -> tuple[NDArray, NDArray]:
    """The pseudo-inverse of each precision, and how many degrees of freedom flat priors take."""
    precision, n_proper = _products(nuisance, nuisance, seen), 0
    if slope_prior is not None:
        precision, n_proper = precision + slope_prior.penalties(), len(slope_prior.precisions)
    values, vectors = np.linalg.eigh(precision)
    real = values > NEGLIGIBLE * len(nuisance)
    inverse = vectors / np.where(real, values, np.inf)[:, None] @ _flip(vectors)
    return inverse, np.maximum(real.sum(axis=1) - n_proper, 1)


def _flip(matrices: NDArray) -> NDArray:
    return matrices.swapaxes(1, 2)
