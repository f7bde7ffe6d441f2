"""The paper's Algorithm 4: price, update the number of offloaders, and repeat."""

from collections.abc import Callable
from typing import Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from mecjax.batching import sum_rows
from mecjax.errors import InputError
from mecjax.pricing.market import Quote, Status

MAX_ITERATIONS = 32
CONTINUOUS_TOLERANCE = 1e-4

# The round; all prices and beliefs so far; each game's period (0 while it runs) and last round.
State = tuple[jax.Array, jax.Array, jax.Array, jax.Array, jax.Array]


class Followers(Protocol):
    """The part of a `Market` that Algorithm 4 needs. Trailing axes are independent games."""

    @property
    def zero_prices(self) -> jax.Array: ...

    def offloaders(self, prices: jax.Array, /) -> jax.Array: ...

    def payments(self, prices: jax.Array, /) -> jax.Array: ...


def iterate(
    market: Followers,
    respond: Callable[[jax.Array], jax.Array],
    *,
    tolerance: ArrayLike | None = None,
    max_iterations: int = MAX_ITERATIONS,
) -> Quote:
    """Run Algorithm 4 from zero prices until they repeat. It has no reverse-mode gradient.

    Args:
        respond: the [N] prices that the rule sets for a given number of offloaders.
        tolerance: prices repeat if they agree to this relative error. None asks for equality.
        max_iterations: rounds after which to stop in any case.

    Returns:
        The fixed point, or else the best-paying prices of the cycle or of all rounds.
    """
    if max_iterations < 1:
        raise InputError(f"max_iterations must be at least 1, not {max_iterations}")
    start = market.zero_prices
    games = start.shape[1:]

    # Rows are compared only once the loop has carried them. XLA may compute a fresh value twice,
    # for storing and for comparing, and round it two ways, which would hide a repeat.
    def periods(state: State) -> tuple[jax.Array, jax.Array]:
        step, history, beliefs, period, stop = state

        def latest_repeat(row: jax.Array, earlier: jax.Array) -> jax.Array:
            if tolerance is None:
                # The next prices are a function of the belief, so it tells whether they repeat.
                repeats = beliefs[row] == beliefs[step]
            else:
                prices = history[step]
                repeats = (jnp.abs(history[row] - prices) <= tolerance * prices).all(0)
            return jnp.where(repeats, row, earlier)

        earlier = lax.fori_loop(jnp.int32(0), step, latest_repeat, jnp.full(games, -1, jnp.int32))
        running = period == 0
        period = jnp.where(running & (earlier >= 0), step - earlier, period)
        return period, jnp.where(running, step, stop)

    def unfinished(state: State) -> jax.Array:
        return (state[0] < max_iterations) & (periods(state)[0] == 0).any()

    def advance(state: State) -> State:
        step, history, beliefs, _, _ = state
        prices = respond(beliefs[step]).astype(start.dtype)
        history = history.at[step + 1].set(prices)
        beliefs = beliefs.at[step + 1].set(market.offloaders(prices))
        return step + 1, history, beliefs, *periods(state)

    history = jnp.zeros((max_iterations + 1, *start.shape), start.dtype)
    beliefs = jnp.broadcast_to(market.offloaders(start), (max_iterations + 1, *games))
    zeros = jnp.zeros(games, jnp.int32)
    state = lax.while_loop(unfinished, advance, (jnp.int32(0), history, beliefs, zeros, zeros))
    history, (period, stop) = state[1], periods(state)
    prices = best_paying(market, history, stop, jnp.where(period > 0, period, stop))
    ended = jnp.where(period == 1, Status.CONVERGED.value, Status.CYCLE.value)
    return Quote(prices, jnp.where(period > 0, ended, Status.ITERATION_LIMIT.value), stop)


def best_paying(
    market: Followers, history: jax.Array, stop: jax.Array, count: jax.Array
) -> jax.Array:
    """The best-paying of the `count` rows of `history` that end at row `stop`."""

    def row(index: jax.Array) -> jax.Array:
        return jnp.take_along_axis(history, index[None, None], 0, mode="promise_in_bounds")[0]

    def compare(back: jax.Array, best: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        chosen, most = best
        index = stop - jnp.minimum(back, count - 1)
        paid = sum_rows(market.payments(row(index)))
        return jnp.where(paid > most, index, chosen), jnp.maximum(paid, most)

    longest = jnp.where(count > 1, count, 0).max()
    nothing = jnp.zeros(stop.shape, history.dtype)
    return row(lax.fori_loop(jnp.int32(0), longest, compare, (stop, nothing))[0])
