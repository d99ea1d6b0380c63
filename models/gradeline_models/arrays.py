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


def kernel(function: _Function, frees_gil: bool = False) -> _Function:
    """Compile with numba, cached on disk. A short call keeps the GIL, since winning it back takes longer."""
    import numba  # slow to import, and most users of the array types never need it

    return cast(_Function, numba.njit(cache=True, nogil=frees_gil, error_model="numpy")(function))


def long_kernel(function: _Function) -> _Function:
    """For one that may run for seconds, while other threads must go on."""
    return kernel(function, frees_gil=True)
