"""A model of all the features, which shows what keeping only a panel costs.

It averages ridge regressions of the class indicators: on all the features alike, and on the
screen's leaders with more weight on the stronger ones. Each needs only the samples' inner
products, which add up over blocks of columns in the screen's own pass.
"""

import numpy as np
from scipy import special
from scipy.linalg import lapack

from hdbayes.core.columns import dense
from hdbayes.core.types import Matrix, NDArray
from hdbayes.models.links.softmax import Softmax, as_evidence
from hdbayes.models.pipeline.stages import KnownScores
from hdbayes.models.pipeline.training import Training
from hdbayes.selection.survey import Survey

#: Beyond either, it would cost more than the cross-validation that it is a part of.
MOST_SAMPLES, MOST_VALUES = 3000, 50_000_000
_RIDGES = np.array([1e-4, 1e-3, 0.01, 0.1, 0.3, 1, 3, 10])  # on features of total variance 1
_N_LEADERS, _POWERS = 300, (1, 3)  # of a leader's share of variance that the classes explain
# Inner folds are a noisy judge, so their log likelihood is tempered, and a screen pays a price.
_TEMPERING, _PRICE_OF_SCREEN = 0.25, 0.75
_NO_SCORE = 1e-6
_CACHE_VALUES = 2**16


def inner_products(block: Matrix) -> NDArray:
    """The (samples, samples) products of standardised features."""
    width = max(64, _CACHE_VALUES // block.shape[0])
    total = np.zeros((block.shape[0],) * 2)
    for start in range(0, block.shape[1], width):
        values = _standardised(dense(block[:, start : start + width]))
        total += values @ values.T
    return total


def _standardised(values: NDArray) -> NDArray:
    """With 0 in gaps and in constant columns. No label is used, so all folds can share this."""
    centred = np.subtract(values, np.fmax.reduce(values), dtype=float)
    gaps = np.isnan(centred)
    np.putmask(centred, gaps, 0.0)
    counts = np.maximum(len(values) - gaps.sum(axis=0), 1)
    centred -= centred.sum(axis=0) / counts
    np.putmask(centred, gaps, 0.0)
    spread = np.sqrt(np.einsum("ij,ij->j", centred, centred) / counts)
    return centred / np.where(spread > 0, spread, 1.0)


def all_features(
    training: Training, survey: Survey, products: NDArray
) -> tuple[KnownScores, Softmax]:
    """Every sample's evidence by the average regression, and the link that calibrates it."""
    folds, y = training.inner_folds(), training.seen.codes
    scores = _scores(training, survey, products)
    held_out = np.zeros_like(scores)
    for inner in folds:
        held_out[..., ~inner.rows] = _scores(inner, survey, products)[..., ~inner.rows]
    held_out, link = held_out[..., training.rows], Softmax.at_face_value(training)
    log_prior = Softmax.held_out_log_prior(training, folds)

    sizes = np.sqrt((held_out**2).mean(axis=(1, 2)))
    sizes[sizes < _NO_SCORE] = np.inf  # The folds were too small to test it, so it has no say.
    judged = [
        link.calibrated(as_evidence(s), y, log_prior) for s in held_out / sizes[:, None, None]
    ]
    screened = np.arange(len(judged)) >= len(_RIDGES)
    merits = np.array([log_evidence for _, log_evidence in judged])
    weights = special.softmax(_TEMPERING * merits - _PRICE_OF_SCREEN * screened)
    weights *= [each.mean_scale for each, _ in judged] / sizes
    link, _ = link.calibrated(as_evidence(np.tensordot(weights, held_out, 1)), y, log_prior)
    return KnownScores(as_evidence(np.tensordot(weights, scores, 1))), link


def _scores(training: Training, survey: Survey, products: NDArray) -> NDArray:
    """Each regression's (classes, all samples) fit to what the covariates leave unexplained."""
    rows, seen = training.rows, training.seen
    nuisance = np.column_stack([np.ones(len(rows)), training.design()])
    regress = np.linalg.pinv(nuisance[rows], rcond=1e-6)

    def residuals(values: NDArray) -> NDArray:
        return values - nuisance @ (regress @ values[rows])

    targets = residuals(training.outcome.as_columns())[rows]
    fits = [_kernel_ridge(residuals(residuals(products).T)[:, rows], rows, targets)]
    leaders = survey.screen(rows, _N_LEADERS)
    values = residuals(_standardised(dense(survey.values(leaders.kept, np.ones_like(rows)))))
    explained = leaders.scores / (leaders.scores + len(seen) / (len(seen.classes) - 1))
    fits += [_ridge(values * explained ** (power / 2), rows, targets) for power in _POWERS]
    return np.concatenate(fits).swapaxes(1, 2)


def _kernel_ridge(kernel: NDArray, rows: NDArray, targets: NDArray) -> NDArray:
    """(ridges, all samples, classes), from their products with the training `rows`."""
    kernel = kernel / max(np.diag(kernel[rows]).mean(), 1e-300)
    return kernel @ _solved(kernel[rows], targets)


def _ridge(values: NDArray, rows: NDArray, targets: NDArray) -> NDArray:
    """The same from the features themselves, on whichever side the system is smaller."""
    if len(targets) <= values.shape[1]:
        return _kernel_ridge(values @ values[rows].T, rows, targets)
    values = values / np.sqrt(max(np.sum(values[rows] ** 2) / len(targets), 1e-300))
    return values @ _solved(values[rows].T @ values[rows], values[rows].T @ targets)


def _solved(products: NDArray, right: NDArray) -> NDArray:
    """By Cholesky's method, which fails only if the products are all rounding. That gives zeros."""
    identity = np.eye(len(products), order="F")
    found = (
        lapack.dposv(ridge * identity + products.T, right, overwrite_a=True) for ridge in _RIDGES
    )
    return np.array([solution * (failed == 0) for _, solution, failed in found])
