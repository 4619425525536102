"""Compression of the coefficients of continuous features, under a normal prior."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, PRNGKeyArray
from scipy import linalg

from hdbayes.compression.reparam import sample_stable
from hdbayes.compression.stand_in import Coefficients, StandInReparam
from hdbayes.core.columns import as_columns, dense
from hdbayes.core.errors import InputError
from hdbayes.core.options import check_flag
from hdbayes.core.types import Data


class SubspaceReparam(StandInReparam):
    r"""Sample only the directions of the coefficients that the training cases can see.

    With :math:`X = U S V^\top`, the likelihood sees :math:`\beta` only through
    :math:`V^\top \beta`, which has no more entries than there are cases. Under a normal prior with
    one scale those are independent of the rest, which keep their prior. This is exact for any
    likelihood of ``X @ beta``, and the scale may itself be sampled.

    The site must be ``Normal``, in a plate or declared by ``to_event``. Its projection becomes the
    site ``NAME_subspace``. The site itself becomes a stand-in that gives the right likelihood but
    is no posterior draw: call `split_draws`, or `hdbayes.to_arviz`, before you read the
    coefficients or predict new rows.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        Every row that the likelihood multiplies by the coefficients, exactly as it does so. To
        give features unequal prior scales, multiply their columns by them.
    centered : bool
        If false, sample the projection over its scale, ``NAME_subspace_score``. Set it only if the
        data pin ``X @ beta`` down far more tightly than the prior does.

    Examples
    --------
    >>> import numpyro
    >>> X = np.random.default_rng(0).normal(size=(10, 500))
    >>> def model(y):
    ...     with numpyro.plate("feature", 500):
    ...         beta = numpyro.sample("beta", dist.Normal(0, 0.1))
    ...     numpyro.sample("y", dist.Bernoulli(logits=X @ beta), obs=y)
    >>> kernel = numpyro.infer.NUTS(numpyro.handlers.reparam(model, {"beta": SubspaceReparam(X)}))
    """

    _summary = "subspace"

    def __init__(self, X: Data, *, centered: bool = False) -> None:
        if isinstance(X, jax.core.Tracer):
            raise InputError("X is traced. Build SubspaceReparam(X) once, outside the model.")
        columns = as_columns(np.asarray(X) if isinstance(X, jax.Array) else X)
        design = dense(columns.take(np.arange(columns.shape[1])))
        if np.isnan(design).any() or not design.any():
            raise InputError("SubspaceReparam needs an X with no missing values, and not all zero.")
        self._basis = linalg.orth(design.T)
        # The stand-in moves only as many coefficients as it must, which saves a pass over the
        # basis in every gradient. Pivoting picks ones that keep the solution well conditioned.
        _, order = linalg.qr(self._basis.T, mode="r", pivoting=True)
        self._carriers = np.sort(order[: self._basis.shape[1]])
        self._to_carriers = linalg.inv(self._basis[self._carriers].T)
        self._n_coefficients, self._centered = design.shape[1], check_flag("centered", centered)

    def _read(self, name: str, fn: dist.Distribution) -> Coefficients:
        prior = super()._read(name, fn)
        if prior.law.distribution is not dist.Normal:
            raise InputError(f"SubspaceReparam needs a Normal site, but {name!r} is not one.")
        if len(prior.width) == 1:
            return prior
        shared = jnp.all(prior.width == prior.width[:1])
        if not isinstance(shared, jax.core.Tracer) and not shared:
            raise InputError(
                f"SubspaceReparam needs one prior scale for all the features of {name!r}. If their "
                "scales have fixed ratios, multiply the columns of X by those."
            )
        return prior._replace(width=jnp.where(shared, prior.width[:1], jnp.nan))

    def _sample(self, name: str, prior: Coefficients) -> tuple[Array, Array]:
        width = jnp.broadcast_to(prior.width, (self._basis.shape[1], *prior.loc.shape[1:]))
        projection = sample_stable(name, prior.law, jnp.zeros(()), width, centered=self._centered)
        carried = jnp.tensordot(self._to_carriers, projection, 1, precision="highest")
        return projection, prior.loc.at[self._carriers].add(carried, unique_indices=True)

    def _split(self, key: PRNGKeyArray, prior: Coefficients, summary: Array) -> Array:
        fresh = prior.width * jax.random.normal(key, prior.loc.shape, prior.loc.dtype)
        seen = jnp.tensordot(self._basis.T, fresh, 1, precision="highest")
        return (
            prior.loc + fresh + jnp.tensordot(self._basis, summary - seen, 1, precision="highest")
        )
