"""Algorithm 4 for the rules that search for their prices, SCAO and DPO."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from mecjax.batching import Axes, with_batch_form
from mecjax.pricing.iteration import CONTINUOUS_TOLERANCE, iterate
from mecjax.pricing.market import Market, Quote

S = TypeVar("S")


def settle(
    market: Market, respond: Callable[[S, jax.Array], jax.Array], search: S, max_iterations: int
) -> Quote:
    """Iterate `respond(search, offloaders)` until its [N] prices nearly repeat. No gradient."""

    def solve(slot: tuple[Market, S]) -> Quote:
        prices = functools.partial(respond, slot[1])
        return iterate(
            slot[0], prices, tolerance=CONTINUOUS_TOLERANCE, max_iterations=max_iterations
        )

    def batch(slots: tuple[Market, S], axes: Axes, size: int) -> Quote:
        def one(index: jax.Array) -> Quote:
            def pick(axis: int | None, x: jax.Array) -> jax.Array:
                return x if axis is None else x[index]

            return solve(jax.tree.map(pick, axes, slots, is_leaf=lambda x: x is None))

        # In step, every search lasts as long as the longest, so a CPU takes the slots in turn.
        return lax.platform_dependent(
            cpu=lambda: lax.map(one, lax.iota(jnp.int32, size)),
            default=lambda: jax.vmap(solve, (axes,))(slots),
        )

    return with_batch_form(solve, batch)(lax.stop_gradient((market, search)))
