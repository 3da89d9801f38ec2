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
    old_weight = old_count / size  # how many runs each old statistic stands for
    spacing = (old_count + count) / size
    for row in range(len(block)):
        total = spread = 0.0
        for index in range(count):
            total += block[row, index]
        mean = total / count
        means[row] = mean
        for index in range(count):
            spread += (block[row, index] - mean) ** 2
        squares[row] = spread
        # Walk both sorted lists, and keep the value at the middle of each equal share of the weight. The middle is
        # shifted by the golden ratio from merge to merge, or a small block would never move the quantiles.
        middle = (0.5 + old_count // size * 0.6180339887) % 1
        next_old = 0 if old_count else size
        next_new = 0
        passed = 0.0
        value = 0.0
        for rank in range(size):
            while passed <= (rank + middle) * spacing and (next_old < size or next_new < count):
                if next_new == count or (next_old < size and old[row, next_old] <= block[row, next_new]):
                    value = old[row, next_old]
                    next_old += 1
                    passed += old_weight
                else:
                    value = block[row, next_new]
                    next_new += 1
                    passed += 1
            order[row, rank] = value
