"""Names for arrays. ``Annotated[Array, "voter party"]`` has those two axes, in that order."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import jax
import numpy as np

if TYPE_CHECKING:
    import matplotlib.axes
    import matplotlib.figure

Array: TypeAlias = np.ndarray | jax.Array  # NumPy's outside compiled code, and JAX's inside it
A = TypeVar("A", np.ndarray, jax.Array)  # for a function that gives the kind that it takes
Scalar: TypeAlias = float | Array  # one number or flag, which may be traced
Numbers: TypeAlias = Sequence[float] | Array
Tree: TypeAlias = Any  # nested tuples, dicts or registered dataclasses of arrays

Priors: TypeAlias = Mapping[str, Any] | None  # NumPyro distributions, by parameter or site

Figure: TypeAlias = "matplotlib.figure.Figure"
# The options of every plot: where to draw, and the colour of any party or group by its name.
Axes: TypeAlias = "matplotlib.axes.Axes | None"
Colours: TypeAlias = Mapping[Any, Any] | None
