"""Array types, and a typed way to compile a function over them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with numba, cached on disk and free of the GIL."""
    import numba  # slow to import, and most users of the array types never need it

    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
