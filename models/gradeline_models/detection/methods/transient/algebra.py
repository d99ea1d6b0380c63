"""Small matrix kernels. The filter's matrices are mostly zeros, which a general library would multiply anyway."""

import numpy as np

from gradeline_models.arrays import Flags, Floats, Singles, kernel


@kernel
def add_product(total: Floats | Singles, left: Floats, right: Floats | Singles) -> None:
    """total += left @ right, in the precision of `total`."""
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            if left[i, k] != 0:
                factor = total.dtype.type(left[i, k])
                for j in range(right.shape[1]):
                    total[i, j] += factor * right[k, j]


@kernel
def whitener(scatter: Floats, rows: Flags) -> Floats:
    """The inverse Cholesky factor of `scatter` over the rows marked; the others come out as zeros."""
    size = len(scatter)
    factor, inverse = np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        if not rows[i]:
            continue
        left = scatter[i, i]
        for j in range(i):
            if rows[j]:
                total = scatter[i, j]
                for k in range(j):
                    total -= factor[i, k] * factor[j, k]
                factor[i, j] = total / factor[j, j]
                left -= factor[i, j] ** 2
        factor[i, i] = np.sqrt(max(left, 1e-12 * abs(scatter[i, i])))
        inverse[i, i] = 1 / factor[i, i]
        for j in range(i):
            for k in range(j, i):
                inverse[i, j] -= factor[i, k] * inverse[k, j] * inverse[i, i]
    return inverse
