"""Names for arrays. A shape is given beside a name, in the docstring that introduces it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import jax
import numpy as np

if TYPE_CHECKING:
    import matplotlib.axes
    import matplotlib.figure

Array: TypeAlias = np.ndarray | jax.Array  # NumPy's outside compiled code, and JAX's inside it
Tree: TypeAlias = Any  # nested tuples, dicts or registered dataclasses of arrays

Priors: TypeAlias = Mapping[str, Any] | None  # NumPyro distributions, by parameter or site

Figure: TypeAlias = "matplotlib.figure.Figure"
# The options of every plot: where to draw, and the colour of any party or group by its name.
Axes: TypeAlias = "matplotlib.axes.Axes | None"
Colours: TypeAlias = Mapping[Any, Any] | None
