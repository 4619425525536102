"""A linear predictor of many features, sampled in the few directions that the cases can see."""

from functools import partial
from typing import Any, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike
from jaxtyping import Array
from sklearn.utils.extmath import svd_flip

from hdbayes.compression.reparam import key_of_draw
from hdbayes.core.columns import as_columns, dense
from hdbayes.core.errors import InputError
from hdbayes.core.options import check_integer
from hdbayes.core.precision import unseen
from hdbayes.core.types import Data, NDArray

# The share of a row's squared length that rounding can leave outside the span.
_ROUNDING = 1e-9
_product = partial(jnp.matmul, precision="highest")  # A GPU would keep only ten bits.


@jax.tree_util.register_pytree_node_class
class Subspace:
    r"""The span of the training rows, which is all that a likelihood of ``X @ beta`` can see.

    With :math:`X = U S V^\top` and :math:`\beta \sim N(0, s^2 I)`, only :math:`V^\top \beta` need
    be sampled, and the rest of :math:`\beta` keeps its prior. This is exact for any likelihood.

    Build it once, outside the model. It is a pytree whose shapes depend only on the shape of `X`,
    so compiled code can take the subspace of each fold as an argument.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        Every row that the model is fitted to. To give features unequal prior scales, multiply their
        columns by fixed numbers.

    Attributes
    ----------
    X : array
        Those rows. Under ``jit``, give this very object to `linear`: other traced rows give the
        same answer, but at the cost of a pass over the features.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(10, 500))
    >>> span = Subspace(X)
    >>> def model(X, y=None):
    ...     eta = span.linear("beta", X, numpyro.sample("scale", dist.HalfNormal(0.1)))
    ...     numpyro.sample("y", dist.Bernoulli(logits=eta), obs=y)
    >>> draws = numpyro.infer.Predictive(model, num_samples=3)(jax.random.key(0), X)
    >>> draws["beta_subspace"].shape, draws["beta"].shape
    ((3, 10), (3, 500))
    """

    def __init__(self, X: Data) -> None:
        # Predictive masks the model. Built there, this would take new rows for the training rows.
        if isinstance(X, jax.core.Tracer) or numpyro.get_mask() is False:
            raise InputError("Build Subspace(X) once, from the training rows, outside the model.")
        self.X = _as_matrix(X)
        right, lengths, left = np.linalg.svd(self.X.T, full_matrices=False)
        # With fixed signs, draws mean the same to a subspace that is built again elsewhere.
        self._basis, left = svd_flip(right, left, u_based_decision=False)
        self._coordinates = left.T * lengths

    def linear(
        self,
        name: str,
        X: Data,
        scale: ArrayLike,
        *,
        n_outputs: int | None = None,
        centered: bool = False,
        record: bool = True,
    ) -> Array:
        """Return ``X @ beta``, for coefficients that are normal around 0. Call it outside plates.

        The site ``NAME_subspace`` is sampled, and ``NAME`` records a posterior draw of ``beta``.
        On the training rows a gradient costs the same for any number of features.

        Parameters
        ----------
        name : str
        X : array-like of shape (n_rows, n_features)
            Training rows to fit, or any rows to predict.
        scale : float
            The prior's standard deviation, which may be a site. There may be one for each output.
        n_outputs : int, optional
            Give ``beta`` and the result this many columns, as for several classes.
        centered : bool
            Sample the projection of ``beta`` itself, and not that over `scale`. Set it only if the
            data pin ``X @ beta`` down far more tightly than the prior does.
        record : bool
            If false, leave out the site ``NAME``, which saves memory. Predictions are the same.
        """
        basis, coordinates = unseen((self._basis, self._coordinates))
        outputs = () if n_outputs is None else (check_integer("n_outputs", n_outputs),)
        if np.shape(scale) not in [(), (1,), outputs]:
            raise InputError(
                f"All the features of {name!r} need one prior scale, but it has shape "
                f"{np.shape(scale)}. If their scales have fixed ratios, multiply the columns of X "
                "by those. If they are sites, as in a horseshoe, write X @ beta yourself."
            )
        prior = dist.Normal(0.0, scale if centered else 1.0).expand((basis.shape[1], *outputs))
        sampled = numpyro.sample(f"{name}_subspace", prior.to_event())
        if sampled.shape != prior.shape():
            raise InputError(
                f"'{name}_subspace' has shape {sampled.shape}, and not {prior.shape()}. Call "
                "linear outside every plate, on the Subspace that was fitted."
            )
        seen = sampled if centered else scale * sampled
        beta = _coefficients(name, basis, sampled, seen, scale)
        if record:
            numpyro.deterministic(name, beta)
        if X is self.X:
            return _product(coordinates, seen)

        rows = X if isinstance(X, jax.core.Tracer) else _as_matrix(X)
        if rows.shape[-1] != len(basis):
            raise InputError(f"X has {rows.shape[-1]} columns, but the Subspace has {len(basis)}.")
        if isinstance(rows, jax.core.Tracer) or isinstance(basis, jax.core.Tracer):
            return _product(_never_fitted(rows), beta)
        inside = rows @ np.asarray(basis)
        if np.allclose(np.sum(inside**2, axis=1), np.sum(rows**2, axis=1), _ROUNDING, 0):
            return _product(inside, seen)
        return _never_fitted(_product(rows, beta))

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        return (self.X, self._basis, self._coordinates), None

    @classmethod
    def tree_unflatten(cls, static: None, arrays: tuple[Any, ...]) -> Self:
        span = object.__new__(cls)
        span.X, span._basis, span._coordinates = arrays
        return span


def _as_matrix(X: Data) -> NDArray:
    columns = as_columns(np.asarray(X) if isinstance(X, jax.Array) else X)
    matrix = dense(columns.take(np.arange(columns.shape[1])))
    if not np.isfinite(matrix).all():
        raise InputError("Subspace needs an X with no missing or infinite values.")
    return matrix


@partial(jax.jit, static_argnums=0)
def _coefficients(name: str, basis: Array, sampled: Array, seen: Array, scale: Array) -> Array:
    """A draw from the prior, with its part in the span replaced. XLA drops it where unused."""
    shape = (len(basis), *seen.shape[1:])
    fresh = scale * jax.random.normal(key_of_draw(name, sampled), shape, seen.dtype)
    return fresh + _product(basis, seen - _product(fresh.T, basis).T)


@jax.custom_jvp
def _never_fitted(value: Array) -> Array:
    """The value, which no sampler may differentiate: the subspace cannot give its posterior."""
    return value


@_never_fitted.defjvp
def _refuse_fitting(values: tuple[Array], tangents: tuple[Array]) -> NoReturn:
    raise InputError(
        "The model is being fitted to rows that lie outside the Subspace, or that depend on its "
        "sites. Build the Subspace from the very rows that it is fitted to, and give new rows to "
        "Predictive. For a scale for each feature, as in a horseshoe, write X @ beta yourself."
    )
