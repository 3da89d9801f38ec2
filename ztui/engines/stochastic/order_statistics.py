"""The kernel that merges a block of runs into an ensemble's running summary."""

from __future__ import annotations

from ztui.compiler.jit import kernel
from ztui.results import Array


@kernel
def merge_block(
    block: Array, count: int, old: Array, old_count: int, means: Array, squares: Array, order: Array
) -> None:
    """Summarise the first `count` values in each sorted row of `block` [row, run].

    Their mean and their sum of squared deviations go into `means` and `squares` [row]. `order` [row, rank] gets evenly
    spaced order statistics of them together with `old` [row, rank], which stands for `old_count` earlier runs.
    """
    size = order.shape[1]
    weight, spacing = old_count / size, (old_count + count) / size
    for row in range(len(block)):
        total = spread = 0.0
        for index in range(count):
            total += block[row, index]
        means[row] = mean = total / count
        for index in range(count):
            spread += (block[row, index] - mean) ** 2
        squares[row] = spread
        # Walk both sorted lists, and keep the value at the middle of each equal share of the weight. The middle is
        # shifted by the golden ratio from merge to merge, or a small block would never move the quantiles.
        i, j, passed, value = 0 if old_count else size, 0, 0.0, 0.0
        middle = (0.5 + old_count // size * 0.6180339887) % 1
        for kept in range(size):
            while passed <= (kept + middle) * spacing and (i < size or j < count):
                if j == count or (i < size and old[row, i] <= block[row, j]):
                    value, i, passed = old[row, i], i + 1, passed + weight
                else:
                    value, j, passed = block[row, j], j + 1, passed + 1
            order[row, kept] = value
