"""The mixture by brute force, for a few samples."""

import itertools

import numpy as np
from scipy import special, stats

LOG_ALPHA = np.arange(-3.0, 30.0, 0.25)
LOG_PRIOR = special.log_softmax(stats.invgamma(0.5, scale=5).logpdf(np.exp(LOG_ALPHA)) + LOG_ALPHA)


def sequence_probability(alpha, bits, labels):
    """P(one column | labels, alpha) by Polya's urn, for an array of alphas."""
    theta, weights = np.polynomial.legendre.leggauss(len(bits) // 2 + 2)
    theta, alpha = (theta + 1) / 2, np.asarray(alpha)[..., None]
    held, probability = np.zeros((2, 2)), np.ones_like(alpha * theta)
    for bit, label in zip(bits, labels, strict=True):
        if not np.isnan(bit):
            prior = alpha * (theta if bit else 1 - theta)
            probability *= (prior + held[label, int(bit)]) / (alpha + held[label].sum())
            held[label, int(bit)] += 1
    return probability @ weights / 2


def drop_probability(alpha, y, labels, passes):
    """The sum over every column whose absolute correlation with y fails `passes`."""
    total = 0.0
    for bits in itertools.product([0, 1], repeat=len(y)):
        score = abs(np.corrcoef(bits, y)[0, 1]) if 0 < sum(bits) < len(y) else 0.0
        if not passes(round(score, 9)):
            total += sequence_probability(alpha, bits, labels)
    return total


def posterior(X, y, threshold, n_dropped):
    """Every labelling, and the (labellings, LOG_ALPHA) posterior with the class's alpha summed."""
    labellings = np.array(list(itertools.product([0, 1], repeat=len(y))))
    alpha, drops, rows = np.exp(LOG_ALPHA), {}, []
    for labels in labellings:
        split = labels @ (1 - y), labels @ y
        if split not in drops:
            drops[split] = drop_probability(alpha, y, labels, lambda score: score > threshold)
        row = LOG_PRIOR + n_dropped * np.log(drops[split])
        row += sum(np.log(sequence_probability(alpha, column, labels)) for column in X.T)
        row += np.log(np.exp(LOG_PRIOR) @ sequence_probability(alpha, y, labels))
        rows.append(row + special.betaln(labels.sum() + 1, len(y) - labels.sum() + 1))
    return labellings, special.softmax(rows)
