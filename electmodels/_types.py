"""Names for arrays. A shape is given beside a name, in the docstring that introduces it."""

from typing import Any, TypeAlias

import jax
import numpy as np

Array: TypeAlias = np.ndarray | jax.Array  # NumPy's outside compiled code, and JAX's inside it
Tree: TypeAlias = Any  # nested tuples, dicts or registered dataclasses of arrays
