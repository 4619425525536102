"""Merge the coefficients of patterns that the same cases match, and split them again.

The likelihood sees only the sum of such coefficients, and under a Gaussian or Cauchy prior that
sum has a prior of the same family (Li and Neal 2008). Likewise it sees only a projection of the
coefficients of continuous features.
"""

from hdbayes.compression.groups import Compression, compress
from hdbayes.compression.patterns import Patterns, list_patterns
from hdbayes.compression.reparam import CompressedReparam, split_draws
from hdbayes.compression.splitting import split_sum
from hdbayes.compression.subspace import Subspace

__all__ = [
    "CompressedReparam",
    "Compression",
    "Patterns",
    "Subspace",
    "compress",
    "list_patterns",
    "split_draws",
    "split_sum",
]
