"""A pricing rule of one's own, swept beside CPTO."""

import jax.numpy as jnp

import mecjax
from mecjax.pricing import Market, Quote


@mecjax.pytree
class Discounted:
    """Charge a share of the mean that a program's users would pay."""

    share: float = 0.8

    def __call__(self, market: Market) -> Quote:
        mean = market.per_program(market.reservation_price) / jnp.maximum(market.requests, 1)
        return Quote(prices=jnp.where(market.cached, self.share * mean, 0))


rules = ["cpto", Discounted(0.5), Discounted(0.9)]
results = mecjax.run(seeds=4, policies=["posc"], grid={"pricing": rules})
for rule, row in zip(rules, results.summary().to_pylist(), strict=True):
    print(f"{rule}: profit {row['profit']:.3g}")
