"""Long products of small matrices. Neighbours are multiplied in pairs, so few calls are needed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def ordered_product(matrices: NDArray[Any]) -> NDArray[Any]:
    """M_last ··· M_1 M_0, for matrices shaped (count, ..., n, n). The first acts first."""
    while len(matrices) > 1:
        paired = len(matrices) // 2 * 2
        later = matrices[1:paired:2]
        earlier = matrices[:paired:2]
        left_over = matrices[paired:]
        matrices = later @ earlier
        if len(left_over):
            matrices = np.concatenate((matrices, left_over))
    return np.asarray(matrices[0])


def running_products(matrices: NDArray[Any]) -> NDArray[Any]:
    """Entry k is M_k ··· M_1 M_0, for matrices shaped (count, ..., n, n): a prefix scan."""
    if len(matrices) == 1:
        return matrices
    products = matrices.copy()
    # The running products of the pairs are the odd entries. Each even entry is one step further.
    odd_products = running_products(matrices[1::2] @ matrices[:-1:2])
    even_matrices = matrices[2::2]
    products[1::2] = odd_products
    products[2::2] = even_matrices @ odd_products[: len(even_matrices)]
    return products
