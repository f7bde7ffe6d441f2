"""SCAO: each program's best local maximum of a payment whose steps are smoothed by sigmoids."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from mecjax.errors import InputError
from mecjax.pricing.iteration import CONTINUOUS_TOLERANCE, MAX_ITERATIONS, iterate
from mecjax.pricing.market import Market, Quote
from mecjax.pricing.scale import price_accepted_by, price_scale
from mecjax.trees import pytree, static

START_POINTS = 8
# The share of the prior that lies beyond each end of the default start points.
TAIL = 0.02
# No step multiplies or divides a price by more, so that a search stays near its start.
REACH = 1.25
MAX_STEPS = 64


@pytree
class SCAO:
    """Continuous approximation: search for zeros of the smoothed payment's derivative.

    Of the zeros found, each program takes the one whose true payment is highest.

    Attributes:
        temperature: the width of the sigmoid, per cycle. By default 1 at Table 1, and in
            proportion to the prior's median reservation price elsewhere.
        start_points: [S] prices to search from. By default 8, in geometric steps across the
            reservation prices that the prior expects.
        max_iterations: rounds of Algorithm 4 after which to stop.
    """

    temperature: ArrayLike | None = None
    start_points: ArrayLike | None = None
    max_iterations: int = static(default=MAX_ITERATIONS)

    def __call__(self, market: Market) -> Quote:
        dtype = market.cycles.dtype
        width = price_scale(market) if self.temperature is None else self.temperature
        starts = default_starts(market) if self.start_points is None else self.start_points
        width, starts = jnp.asarray(width, dtype), jnp.asarray(starts, dtype)
        if width.ndim or starts.ndim != 1 or not starts.size:
            raise InputError(
                "SCAO needs a scalar temperature and start points of shape [S] with S at least 1, "
                f"not {width.shape} and {starts.shape}"
            )
        smoothed = Smoothed(market, width, starts)
        fixed = lax.stop_gradient(smoothed)
        quote = iterate(
            fixed.market,
            functools.partial(best_root, fixed),
            tolerance=CONTINUOUS_TOLERANCE,
            max_iterations=self.max_iterations,
        )
        prices = retraced(self.max_iterations, smoothed, quote.prices, quote.iterations)
        return dataclasses.replace(quote, prices=prices)


def default_starts(market: Market) -> jax.Array:
    low, high = price_accepted_by(market, 1 - TAIL), price_accepted_by(market, TAIL)
    return low * (high / low) ** np.linspace(0, 1, START_POINTS, dtype=low.dtype)


@pytree
class Smoothed:
    """A market whose users accept a price by degrees. Prices are [N], as are the results."""

    market: Market
    temperature: jax.Array
    starts: jax.Array

    def payments(self, prices: jax.Array, offloaders: jax.Array) -> jax.Array:
        market = self.market
        margin = (market.reservation_price - market.per_user(prices)) / self.temperature
        return prices * market.per_program(market.demand(offloaders) * jax.nn.sigmoid(margin))

    def slope(self, prices: jax.Array, offloaders: jax.Array) -> jax.Array:
        # A program's payment depends on its own price alone, so one tangent serves them all.
        ones = jnp.ones_like(prices)
        return jax.jvp(lambda prices: self.payments(prices, offloaders), (prices,), (ones,))[1]

    def slope_and_curvature(self, prices: jax.Array, offloaders: jax.Array) -> tuple:
        ones = jnp.ones_like(prices)
        return jax.jvp(lambda prices: self.slope(prices, offloaders), (prices,), (ones,))

    def roots(self, offloaders: jax.Array) -> jax.Array:
        """[S, N] a local maximum uphill of each start point; 0 for a program that is not served.

        Newton's method, inside a bracket that always holds a maximum.
        """
        market = self.market
        highest = market.zero_prices.at[market.program].max(market.reservation_price, mode="drop")
        served = jnp.broadcast_to(market.cached & (highest > 0), (len(self.starts), len(highest)))
        # The slope is positive below `floor` and negative above `ceiling`.
        floor = jnp.full(served.shape, self.temperature)
        ceiling = jnp.maximum(highest[None], 2 * floor)
        # Newton's method squares the error, so a step this small lands on the root.
        resolution = float(jnp.finfo(floor.dtype).eps) ** 0.5
        State = tuple[jax.Array, ...]

        def unfinished(state: State) -> jax.Array:
            return (state[0] < MAX_STEPS) & state[1].any()

        def advance(state: State) -> State:
            step, searching, price, low, high = state
            slope, curvature = jax.vmap(self.slope_and_curvature, (0, None))(price, offloaders)
            low, high = jnp.where(slope > 0, price, low), jnp.where(slope > 0, high, price)
            near, far = jnp.maximum(low, price / REACH), jnp.minimum(high, price * REACH)
            newton = price - slope / curvature
            trusted = (curvature < 0) & (newton >= near) & (newton <= far)
            moved = jnp.where(trusted, newton, jnp.clip((low + high) / 2, near, far))
            small = jnp.where(trusted, resolution * self.temperature, 0) + resolution**2 * price
            unsettled = jnp.abs(moved - price) > small
            return step + 1, searching & unsettled, jnp.where(searching, moved, price), low, high

        start = jnp.clip(self.starts[:, None], floor, ceiling)
        found = lax.while_loop(unfinished, advance, (jnp.int32(0), served, start, floor, ceiling))
        return jnp.where(served, found[2], 0)


@jax.custom_jvp
def best_root(smoothed: Smoothed, offloaders: jax.Array) -> jax.Array:
    """[N] the root that truly pays most, at a given number of offloaders."""
    roots = smoothed.roots(offloaders)
    paid = jax.vmap(smoothed.market.payments, (0, None))(roots, offloaders)
    return jnp.where(paid == paid.max(0, keepdims=True), roots, 0).max(0)


@best_root.defjvp
def _(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    """The implicit function theorem: the root moves so that the slope stays 0."""
    smoothed, offloaders = primals
    prices = best_root(smoothed, offloaders)
    _, push = jax.jvp(lambda each, count: each.slope(prices, count), primals, tangents)
    _, curvature = smoothed.slope_and_curvature(prices, offloaders)
    peak = (prices > 0) & (curvature < 0)
    return prices, push * jnp.where(peak, -1 / jnp.where(peak, curvature, 1), 0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def retraced(limit: int, smoothed: Smoothed, prices: jax.Array, rounds: jax.Array) -> jax.Array:
    """The same [N] `prices`, with the gradient of the round of Algorithm 4 that set them.

    The gradient converges with the prices: to that of the fixed point, or of the cycle's member.
    """
    return prices


@retraced.defjvp
def _(limit: int, primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    smoothed, prices, rounds = primals

    def replay(smoothed: Smoothed) -> jax.Array:
        def respond(last: jax.Array) -> jax.Array:
            return best_root(smoothed, smoothed.market.offloaders(last))

        def advance(last: jax.Array, step: jax.Array) -> tuple[jax.Array, jax.Array]:
            return (lax.cond(step < rounds, respond, lambda same: same, last),) * 2

        history = lax.scan(advance, jnp.zeros_like(prices), jnp.arange(limit))[1][::-1]
        return history[jnp.abs(history - prices[None]).sum(1).argmin()]

    return retraced(limit, *primals), jax.jvp(replay, (smoothed,), tangents[:1])[1]
