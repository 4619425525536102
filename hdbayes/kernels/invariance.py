"""An exact test that an update leaves the posterior invariant."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray
from scipy import stats

from hdbayes.core.options import check_integer
from hdbayes.core.types import NDArray, PyTree


class Invariance(NamedTuple):
    """The outcome of `check_invariance`.

    Attributes
    ----------
    p_value : float
        The smallest p-value, multiplied by the number of tests (Bonferroni).
    worst : str
        The quantity that gave it.
    moved : float
        The share of replicates that the update changed. One that never moves is invariant too.
    """

    p_value: float
    worst: str
    moved: float

    @property
    def passed(self) -> bool:
        """Whether the update moved, and no test rejects at the 0.1% level."""
        return self.p_value > 1e-3 and self.moved > 0


def check_invariance(
    key: PRNGKeyArray,
    draw_prior: Callable[[PRNGKeyArray], PyTree],
    draw_data: Callable[[PRNGKeyArray, PyTree], PyTree],
    update: Callable[[PRNGKeyArray, PyTree, PyTree], PyTree],
    *,
    statistics: Callable[[PyTree, PyTree], PyTree] | None = None,
    num_replicates: int = 10_000,
    num_steps: int = 5,
) -> Invariance:
    """Test an MCMC update against the joint law of parameters and data.

    Parameters drawn from the prior are a posterior draw for the data simulated from them, so
    after any number of correct updates they still follow the prior (Geweke 2004). Replicates are
    independent, so the test is exact: every scalar is compared with fresh prior draws, by a
    two-sample Kolmogorov-Smirnov test.

    Parameters
    ----------
    key : PRNG key
    draw_prior : callable
        ``draw_prior(key)`` returns the parameters, as any pytree.
    draw_data : callable
        ``draw_data(key, parameters)`` returns data.
    update : callable
        ``update(key, parameters, data)`` returns new parameters.
    statistics : callable, optional
        ``statistics(parameters, data)`` returns further quantities to compare. Pass the log
        likelihood: without it, an update that ignores the data passes.
    num_replicates, num_steps : int
        The independent replicates, and the updates in each.

    Examples
    --------
    >>> normal = jax.random.normal
    >>> def update(key, mean, y):  # The posterior is N(y / 2, 1 / 2).
    ...     return y / 2 + 0.5**0.5 * normal(key)
    >>> draw_data = lambda key, mean: mean + normal(key)
    >>> check_invariance(jax.random.key(0), normal, draw_data, update).passed
    True
    """
    check_integer("num_replicates", num_replicates, minimum=2)
    check_integer("num_steps", num_steps)

    def replicate(key: PRNGKeyArray) -> tuple[PyTree, PyTree]:
        prior_key, data_key, chain_key = jax.random.split(key, 3)
        before = draw_prior(prior_key)
        data = draw_data(data_key, before)
        after = jax.lax.fori_loop(
            0, num_steps, lambda i, at: update(jax.random.fold_in(chain_key, i), at, data), before
        )
        return describe(before, data), describe(after, data)

    def describe(parameters: PyTree, data: PyTree) -> PyTree:
        extra = None if statistics is None else statistics(parameters, data)
        return {"parameters": parameters, "statistics": extra}

    # The untouched draws of the second half are the reference for the first half.
    replicates = jax.jit(jax.vmap(replicate))(jax.random.split(key, 2 * num_replicates))
    before, after = map(_scalars, replicates)
    p_values = {
        name: stats.ks_2samp(
            values[:num_replicates], before[name][num_replicates:], method="asymp"
        ).pvalue
        if np.isfinite(values).all()
        else 0.0
        for name, values in after.items()
    }
    worst = min(p_values, key=lambda name: p_values[name])
    moved = np.any([after[name] != before[name] for name in after], axis=0).mean()
    return Invariance(min(1.0, float(p_values[worst]) * len(p_values)), worst, float(moved))


def _scalars(tree: PyTree) -> dict[str, NDArray]:
    found = {}
    for path, leaf in jax.tree.leaves_with_path(tree):
        name, values = jax.tree_util.keystr(path, simple=True, separator="."), np.asarray(leaf)
        for index in np.ndindex(values.shape[1:]):
            found[f"{name}{list(index) or ''}"] = values[:, *index].astype(np.float64)
    return found
