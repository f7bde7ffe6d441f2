"""The smoothed payment, in which users accept a price by degrees, and its local maxima."""

import dataclasses
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from mecjax.model.rounding import at_most
from mecjax.pricing.segments import spread, sum_by_segment
from mecjax.trees import pytree

# No step multiplies or divides a price by more, so that a search stays near its start.
REACH = 1.25
MAX_STEPS = 64
# Up to this many programs, a matrix product is the fastest sum by program.
MATRIX_PROGRAMS = 16
POOLS = 256

PerCycle = Callable[[jax.Array], jax.Array]


def derivative(function: PerCycle) -> PerCycle:
    """The derivative of an elementwise function."""
    return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


@pytree
class Demand:
    """A slot's users at a given number of offloaders. Prices are [S, N]: S trials at once.

    Attributes:
        program: [M] index of each user's program; N for padding.
        reservation_price: [M] per cycle.
        cycles: [M] what each user offloads if it accepts.
        temperature: the width of the sigmoid, per cycle.
    """

    program: jax.Array
    reservation_price: jax.Array
    cycles: jax.Array
    temperature: jax.Array

    def smooth(self, asked: jax.Array) -> jax.Array:
        """[S, M] what each user pays per cycle of its demand, smoothed."""
        return asked * jax.nn.sigmoid((self.reservation_price[None] - asked) / self.temperature)

    def total(self, per_cycle: PerCycle, prices: jax.Array) -> jax.Array:
        """[S, N] sums over each program's users of demand times `per_cycle` of its price."""
        programs = prices.shape[1]
        values = per_cycle(jax.vmap(spread, (0, None, None))(prices, self.program, 0))
        if programs > MATRIX_PROGRAMS:
            add = jax.vmap(lambda row: sum_by_segment(row * self.cycles, self.program, programs))
            return add(values)
        mine = self.program[None] == np.arange(programs, dtype=np.int32)[:, None]
        weights = jnp.where(mine, self.cycles[None], 0)
        return jnp.einsum("sm,nm->sn", values, weights, precision="highest")

    def slope(self, prices: jax.Array) -> jax.Array:
        return self.total(derivative(self.smooth), prices)

    def curvature(self, prices: jax.Array) -> jax.Array:
        return self.total(derivative(derivative(self.smooth)), prices)

    def roots(self, starts: jax.Array, highest: jax.Array) -> jax.Array:
        """[S, N] a local maximum uphill of each start, by Newton's method inside a bracket.

        Args:
            highest: [N] each program's highest reservation price. Where it is 0, so is the root.
        """
        served = jnp.broadcast_to(highest > 0, (len(starts), len(highest)))
        # The slope is positive below `floor` and negative above `ceiling`.
        floor = jnp.full(served.shape, self.temperature)
        ceiling = jnp.maximum(highest[None], 2 * floor)
        eps = float(jnp.finfo(floor.dtype).eps)
        State = tuple[jax.Array, jax.Array, jax.Array, jax.Array, jax.Array]

        def unfinished(state: State) -> jax.Array:
            return (state[0] < MAX_STEPS) & state[1].any()

        def advance(state: State) -> State:
            step, searching, price, low, high = state
            slope, curvature = self.slope(price), self.curvature(price)
            low, high = jnp.where(slope > 0, price, low), jnp.where(slope > 0, high, price)
            near, far = jnp.maximum(low, price / REACH), jnp.minimum(high, price * REACH)
            newton = price - slope / curvature
            trusted = (curvature < 0) & (newton >= near) & (newton <= far)
            moved = jnp.where(trusted, newton, jnp.clip((low + high) / 2, near, far))
            # Newton's method squares the error, so so small a step lands on the root.
            small = jnp.where(trusted, eps**0.5 * self.temperature, 0) + 2 * eps * price
            unsettled = jnp.abs(moved - price) > small
            return step + 1, searching & unsettled, jnp.where(searching, moved, price), low, high

        start = jnp.clip(starts, floor, ceiling)
        found = lax.while_loop(unfinished, advance, (jnp.int32(0), served, start, floor, ceiling))
        return jnp.where(served, found[2], 0)

    def best(self, prices: jax.Array) -> jax.Array:
        """[1, N] the price that truly pays each program most."""
        # A user accepts the cheapest so many prices, so one tally by that number gives all sales.
        levels, size = len(prices) + 1, (len(prices) + 1) * prices.shape[1]
        asked = (spread(row, self.program, 0) for row in prices)
        accepted = sum(at_most(each, self.reservation_price).astype(jnp.int32) for each in asked)
        cell = jnp.minimum(self.program * levels + accepted, size)
        tally = sum_by_segment(self.cycles, cell, size).reshape(1, -1, levels)
        rank = (prices[None] <= prices[:, None]).sum(1, jnp.int32)
        buys = rank[..., None] <= np.arange(levels, dtype=np.int32)[None, None]
        paid = prices * jnp.where(buys, tally, 0).sum(2)
        return jnp.where(paid == paid.max(0, keepdims=True), prices, 0).max(0, keepdims=True)

    def pooled(self, highest: jax.Array) -> Self:
        """[N · POOLS] users, each the sum of a program's users of nearly one reservation price."""
        size = len(highest) * POOLS
        depth = 1 - jnp.sqrt(self.reservation_price / spread(highest, self.program, jnp.inf))
        pool = self.program * POOLS + jnp.clip(depth * POOLS, 0, POOLS - 1).astype(jnp.int32)
        cycles, worth = (
            jnp.zeros(size, values.dtype).at[pool].add(values, mode="drop")
            for values in (self.cycles, self.cycles * self.reservation_price)
        )
        return dataclasses.replace(
            self,
            program=lax.iota(jnp.int32, size) // POOLS,
            reservation_price=worth / jnp.where(cycles > 0, cycles, 1),
            cycles=cycles,
        )

    def best_root(self, starts: jax.Array, highest: jax.Array) -> jax.Array:
        """[1, N] the best of the roots found from the [S, 1] `starts`."""

        def direct() -> jax.Array:
            return self.best(self.roots(starts, highest))

        def from_pools() -> jax.Array:
            return self.roots(self.best(self.pooled(highest).roots(starts, highest)), highest)

        if len(self.program) <= 4 * POOLS * len(highest):
            return direct()
        # Pools locate a crowd's roots in one pass. Only a CPU scatters in a fixed order.
        return lax.platform_dependent(cpu=from_pools, default=direct)
