"""LP: a price in proportion to the work that a program's tasks need."""

import jax.numpy as jnp
from jax.typing import ArrayLike

from mecjax.model.sampling import UserDistribution
from mecjax.pricing.market import Market, Quote
from mecjax.pricing.scale import price_scale
from mecjax.trees import pytree

PAPER_PHI = 3e-9
PAPER_CYCLES = UserDistribution().mean_cycles


@pytree
class LP:
    """Linear pricing: φ times the mean cycles of each program's requests in the slot.

    Attributes:
        mean_cycles: the mean CPU cycles of a task in the scenario, which scales the default φ.
        phi: φ, price per cycle of mean task size. By default the paper's 3e-9, rescaled so that a
            mean task's price is the same multiple of the median reservation price as in Table 1.
    """

    mean_cycles: ArrayLike = PAPER_CYCLES
    phi: ArrayLike | None = None

    def __call__(self, market: Market) -> Quote:
        dtype = market.cycles.dtype
        work = market.per_program(market.cycles) / jnp.maximum(market.requests, 1).astype(dtype)
        if self.phi is None:
            relative_work = work / jnp.asarray(self.mean_cycles, dtype)
            prices = PAPER_PHI * PAPER_CYCLES * price_scale(market) * relative_work
        else:
            prices = jnp.asarray(self.phi, dtype) * work
        return Quote(jnp.where(market.cached, prices, 0))
