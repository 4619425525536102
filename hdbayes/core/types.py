"""Type aliases. Arrays inside compiled code carry their shapes through jaxtyping instead."""

from typing import Any, TypeAlias

import numpy as np

NDArray: TypeAlias = np.ndarray[Any, np.dtype[Any]]

#: A NumPy array or a SciPy sparse array.
Matrix: TypeAlias = Any

#: What users pass as ``X`` or ``y``: an array, a data frame, a list, an array on disk.
Data: TypeAlias = Any

#: Arrays nested in tuples, named tuples, lists and dicts.
PyTree: TypeAlias = Any

#: A JAX key is taken too.
Seed: TypeAlias = int | np.random.RandomState | None
