"""Many long products of matrices that share their parts, as the runs of a circuit do."""

from collections.abc import Sequence

import numpy as np

from ..arrays import FloatArray, IntArray


class ProductTree:
    """Multiplies `sequences` of factors, and works out each distinct pair of neighbours once.

    A sequence lists factors by their numbers, and the first acts first. Neighbours are paired, then
    the pairs are paired, and so on. So a stretch that repeats n times costs about log n products.

    Attributes:
        factors: The numbers of the factors that occur, in rising order.
        size: How many matrices are worked out, with those factors.
    """

    def __init__(self, sequences: Sequence[IntArray]) -> None:
        self.factors, symbols = np.unique(np.concatenate(sequences), return_inverse=True)
        self.size = len(self.factors)
        self._rounds: list[tuple[IntArray, IntArray]] = []
        lengths = np.array([len(sequence) for sequence in sequences])
        while lengths.max() > 1:
            places = np.arange(len(symbols)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
            is_second = places % 2 == 1
            seconds = np.flatnonzero(is_second)
            pairs = symbols[seconds - 1] * self.size + symbols[seconds]
            distinct, pair_numbers = np.unique(pairs, return_inverse=True)
            self._rounds.append(np.divmod(distinct, self.size))

            # Each pair takes the place of its first half. A last one with no partner stays.
            symbols[seconds - 1] = self.size + pair_numbers
            symbols = symbols[~is_second]
            lengths = (lengths + 1) // 2
            self.size += len(distinct)
        self._wholes = symbols

    def products(self, matrices: FloatArray) -> FloatArray:
        """The product of each sequence, from the matrices of the `factors`.

        Those are shaped (factors, ..., n, n), and the result is shaped (sequences, ..., n, n).
        """
        table = np.empty((self.size, *matrices.shape[1:]))
        filled = len(matrices)
        table[:filled] = matrices
        for earlier, later in self._rounds:
            np.matmul(table[later], table[earlier], out=table[filled : filled + len(later)])
            filled += len(later)
        return table[self._wholes]
