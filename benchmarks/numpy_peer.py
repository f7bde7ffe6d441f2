"""The slot game with CPTO in NumPy, one slot at a time: one sort, then prefix sums."""

import numpy as np

Array = np.ndarray


def solve_slot(
    system: Array, program: Array, data: Array, beta: Array, cpu: Array, snr: Array, y: Array
) -> Array:
    """[N] payments with every program cached. `system` is F, W, θ and G's range."""
    edge, band, theta, slowest, fastest = system
    order = np.lexsort((cpu, program))
    price, cycles = (theta / cpu)[order], (data * beta)[order]
    congestion = (cpu * (1 / (beta * band * np.log2(1 + snr)) + 1 / edge))[order]
    mine = program[order] == np.arange(len(y))[:, None]
    seen, paid = [np.zeros(len(y), np.float32)], []
    for _ in range(32):
        below = (theta / np.maximum(seen[-1], 1e-9) - slowest) / (fastest - slowest)
        offloaders = 1 + (len(cpu) - 1) * (y @ below.clip(0, 1))
        demand = mine * (cycles / (1 + offloaders * congestion))
        paid.append(seen[-1] * (demand * (price >= seen[-1][:, None])).sum(1))
        best = (mine * price * demand.cumsum(1)).argmax(1)
        prices = price[best] * mine.any(1)
        for step, earlier in enumerate(seen):
            if (earlier == prices).all():
                return max(paid[step:], key=np.sum)
        seen.append(prices)
    return max(paid, key=np.sum)
