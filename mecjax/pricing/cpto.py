"""CPTO: each program's best price among its users' reservation prices.

Take a program's users by falling reservation price. At the i-th user's price the first i offload,
so every candidate's payment is its price times a running sum.
"""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from mecjax.batching import Axes, with_batch_form
from mecjax.model.response import balanced_share
from mecjax.pricing.iteration import MAX_ITERATIONS, iterate
from mecjax.pricing.market import Market, Quote
from mecjax.pricing.segments import placed, scan_in_parallel, take
from mecjax.trees import pytree, static

Pair = tuple[jax.Array, jax.Array]


@pytree
class CPTO:
    """Characteristic parameter traversal: each program's exact best price at a given M̂.

    Attributes:
        max_iterations: rounds of Algorithm 4 after which to stop.
    """

    max_iterations: int = static(default=MAX_ITERATIONS)

    def __call__(self, market: Market) -> Quote:
        batch = functools.partial(solve_side_by_side, max_iterations=self.max_iterations)

        def single(market: Market) -> Quote:
            return jax.tree.map(lambda x: x[0], batch(market, None, 1))

        quote = with_batch_form(single, batch)(lax.stop_gradient(market))
        return dataclasses.replace(quote, prices=market.follow_thresholds(quote.prices))


@dataclasses.dataclass(frozen=True)
class SideBySide:
    """A batch of markets whose prices have the batch on the last axis."""

    markets: Market
    axes: Axes
    size: int

    def each(self, method: Callable[..., jax.Array], *arguments: jax.Array) -> jax.Array:
        axes = (self.axes, *(-1 for _ in arguments))
        return jax.vmap(method, axes, -1, axis_size=self.size)(self.markets, *arguments)

    @property
    def zero_prices(self) -> jax.Array:
        return self.each(lambda market: market.zero_prices)

    def offloaders(self, prices: jax.Array) -> jax.Array:
        return self.each(Market.offloaders, prices)

    def payments(self, prices: jax.Array) -> jax.Array:
        return self.each(Market.payments, prices)


def solve_side_by_side(markets: Market, axes: Axes, size: int, max_iterations: int) -> Quote:
    """Algorithm 4 for a batch of markets, which are ordered once and priced in step."""
    games = SideBySide(markets, axes, size)
    game = lax.iota(jnp.int32, size)

    def rows(field: Callable[[Market], jax.Array]) -> jax.Array:
        return jax.vmap(field, (axes,), axis_size=size)(markets)

    position = (rows(Market.rank) * size + game[:, None]).ravel()

    def ordered(field: Callable[[Market], jax.Array]) -> jax.Array:
        return placed(rows(field).ravel(), position).reshape(-1, size)

    price = ordered(lambda market: market.reservation_price)
    cycles = ordered(lambda market: market.cycles)
    congestion = ordered(lambda market: market.congestion)
    requests = games.each(lambda market: market.requests)
    stop = jnp.cumsum(requests, 0, jnp.int32) * size + game[None]
    first = jnp.zeros(price.size, bool).at[stop].set(True, mode="drop").reshape(price.shape)
    last = jnp.maximum(stop - size, 0)
    served = games.each(lambda market: market.cached) & (requests > 0)

    def respond(offloaders: jax.Array) -> jax.Array:
        best = lax.platform_dependent(
            price, cycles, congestion, first, offloaders, cpu=user_by_user, default=all_at_once
        )
        return jnp.where(served, take(best.ravel(), last), 0)

    quote = iterate(games, respond, max_iterations=max_iterations)
    return Quote(quote.prices.T, quote.status, quote.iterations, jnp.full(size, jnp.inf))


def user_by_user(
    price: jax.Array,
    cycles: jax.Array,
    congestion: jax.Array,
    first: jax.Array,
    offloaders: jax.Array,
) -> jax.Array:
    """[M, B] the best price up to each user of its program, by one pass with a vector of games."""

    def add_user(carry: tuple[jax.Array, ...], user: tuple[jax.Array, ...]) -> tuple:
        price, cycles, congestion, first = user
        volume, most, best = carry
        volume = jnp.where(first, 0, volume) + cycles * balanced_share(congestion, offloaders)
        most, best = better((jnp.where(first, 0, most), best), (price * volume, price))
        return (volume, most, best), best

    zeros = jnp.zeros_like(offloaders)
    return lax.scan(add_user, (zeros, zeros, zeros), (price, cycles, congestion, first))[1]


def all_at_once(
    price: jax.Array,
    cycles: jax.Array,
    congestion: jax.Array,
    first: jax.Array,
    offloaders: jax.Array,
) -> jax.Array:
    """The same as `user_by_user`, parallel over candidates, in logarithmic depth."""
    volume = scan_in_parallel(jnp.add, cycles * balanced_share(congestion, offloaders[None]), first)
    return scan_in_parallel(better, (price * volume, price), first)[1]


def better(first: Pair, second: Pair) -> Pair:
    """Of two (payment, price) pairs, the one that pays more; the first in a tie."""
    wins = second[0] > first[0]
    return jnp.maximum(first[0], second[0]), jnp.where(wins, second[1], first[1])
