"""Long products of small matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def ordered_product(matrices: NDArray[Any]) -> NDArray[Any]:
    """The matrices along the first axis applied in order, first to last."""
    while len(matrices) > 1:
        even = len(matrices) // 2 * 2
        matrices = np.concatenate((matrices[1:even:2] @ matrices[:even:2], matrices[even:]))
    return np.asarray(matrices[0])


def running_products(matrices: NDArray[Any]) -> NDArray[Any]:
    """Entry k is matrices 0 to k applied in order."""
    if len(matrices) == 1:
        return matrices
    products, odd = matrices.copy(), running_products(matrices[1::2] @ matrices[:-1:2])
    products[1::2], products[2::2] = odd, matrices[2::2] @ odd[: (len(matrices) - 1) // 2]
    return products
