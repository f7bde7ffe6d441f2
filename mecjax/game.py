"""The equilibrium of one slot: the base station prices, and users respond."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar, get_args

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from mecjax.batching import in_blocks
from mecjax.errors import InputError
from mecjax.model.response import balanced_share, congestion, reservation_price
from mecjax.model.system import System, Users
from mecjax.pricing.cpto import CPTO
from mecjax.pricing.market import Information, Market, PricingRule, Status
from mecjax.trees import as_pytree, holds_functions, pytree

POPULARITY_TOLERANCE = 1e-5
# A block of this many users stays in a CPU's second-level cache through all iterations.
BLOCK_USERS = 50_000
# A pass over users costs the same for a few slots as for many; one slot's is a native loop.
MIN_BLOCK_SLOTS = 48

R = TypeVar("R")


@pytree
class Equilibrium:
    """The outcome of a slot. If its input is invalid, every real number here is NaN.

    Attributes:
        prices: [N] per cycle.
        payments: [N] what each program earns.
        offload: [M] the proportion that each user offloads, in the caller's order.
        expected_offloaders: M̂ at these prices, or the real number under complete information.
        status: a `Status` code.
        iterations: rounds of pricing.
        upper_bound: no prices earn more than this in total. Infinite unless the rule proves one.
    """

    prices: jax.Array
    payments: jax.Array
    offload: jax.Array
    expected_offloaders: jax.Array
    status: jax.Array
    iterations: jax.Array
    upper_bound: jax.Array


def solve_slot(
    system: System,
    users: Users,
    cached: ArrayLike,
    popularity: ArrayLike,
    *,
    pricing: PricingRule = CPTO(),
    information: Information = "incomplete",
    key: jax.Array | None = None,
) -> Equilibrium:
    """Solve the pricing game of one slot. It works under `jit`, `vmap`, `scan` and `grad`.

    A wrong shape raises `InputError`. A wrong value sets `status` to `Status.INVALID_INPUT`, so
    that one bad slot spoils no other in its batch.

    Args:
        system: the base station and the prior.
        users: [M] each. Their float type is that of the result.
        cached: [N] which programs the edge can run.
        popularity: [N] the probability that a user needs each program; it sums to 1.
        pricing: the rule that sets prices.
        information: "incomplete" if users estimate the number of offloaders, else "complete".
        key: randomness for a rule that needs it; `jax.random.key(0)` by default.
    """
    users = users.as_arrays()
    dtype = users.cpu_hz.dtype
    cached, popularity = jnp.asarray(cached, bool), jnp.asarray(popularity, dtype)
    if cached.ndim != 1 or cached.shape != popularity.shape or not cached.size:
        raise InputError(
            f"cached and popularity must both have shape [N] with N at least 1, not "
            f"{cached.shape} and {popularity.shape}; use jax.vmap for a batch"
        )
    system = system.as_arrays(dtype)
    return solve_arrays(system, users, cached, popularity, as_pytree(pricing), key, information)


@functools.partial(jax.jit, static_argnames=("information", "ordered"))
def solve_arrays(
    system: System,
    users: Users,
    cached: jax.Array,
    popularity: jax.Array,
    pricing: PricingRule,
    key: jax.Array | None,
    information: Information,
    ordered: bool = False,
) -> Equilibrium:
    """`solve_slot` for arrays of one float type. Users who are `ordered` need no sort."""
    size = len(users.program)
    if size == 0:
        padding = jax.tree.map(lambda x: jnp.zeros(1, x.dtype), users)
        users = dataclasses.replace(padding, active=jnp.zeros(1, bool))

    def solve(arguments: tuple[Any, ...]) -> Equilibrium:
        system, users, cached, popularity, pricing, key = arguments
        market = open_market(system, users, cached, popularity, key, information, ordered)
        valid = is_valid(system, popularity) & are_valid(users, len(cached)).all()
        return unless_invalid(valid, clear_market(market, pricing))

    arguments = system, users, cached, popularity, pricing, key
    result = cache_friendly(solve, pricing, size)(arguments)
    return dataclasses.replace(result, offload=result.offload[:size])


def cache_friendly(solve: Callable[[Any], R], pricing: PricingRule, users: int) -> Callable[..., R]:
    """Have a CPU solve a batch of slots in blocks."""
    if holds_functions(pricing):
        return solve  # A tracer in a closure cannot be cut into blocks.
    block = BLOCK_USERS // max(users, 1)
    return in_blocks(solve, block if block >= MIN_BLOCK_SLOTS else 1)


def clear_market(market: Market, pricing: PricingRule) -> Equilibrium:
    """Set prices, and evaluate them at the number of offloaders that they induce."""
    quote = pricing(market)
    prices = jnp.asarray(quote.prices, market.popularity.dtype)
    if prices.shape != market.cached.shape:
        raise InputError(f"the pricing rule gave shape {prices.shape}, not {market.cached.shape}")
    offloaders = market.offloaders(prices)
    share = balanced_share(market.congestion, offloaders)
    return Equilibrium(
        prices=prices,
        payments=market.payments(prices, offloaders),
        offload=jnp.where(market.accepts(prices), share, 0),
        expected_offloaders=offloaders,
        status=jnp.asarray(quote.status, jnp.int32),
        iterations=jnp.asarray(quote.iterations, jnp.int32),
        upper_bound=jnp.asarray(quote.upper_bound, prices.dtype),
    )


def unless_invalid(valid: jax.Array, result: Equilibrium) -> Equilibrium:
    # A prior or a rule with bad parameters shows only in what it returns.
    valid &= jnp.isfinite(result.expected_offloaders)
    valid &= ((result.prices >= 0) & (result.prices < jnp.inf)).all()

    def checked(x: jax.Array) -> jax.Array:
        return jnp.where(valid, x, jnp.nan) if jnp.issubdtype(x.dtype, jnp.floating) else x

    status = jnp.where(valid, result.status, Status.INVALID_INPUT.value)
    return dataclasses.replace(jax.tree.map(checked, result), status=status)


def open_market(
    system: System,
    users: Users,
    cached: jax.Array,
    popularity: jax.Array,
    key: jax.Array | None,
    information: Information,
    ordered: bool,
) -> Market:
    """Reduce users to the three numbers each that pricing needs."""
    if information not in get_args(Information):
        raise InputError(f"information must be 'incomplete' or 'complete', not {information!r}")
    programs = len(cached)
    users = users.with_harmless_padding()
    return Market(
        system=system,
        program=users.masked(jnp.clip(users.program, 0, programs), programs),
        reservation_price=reservation_price(system, users),
        cycles=users.masked(users.cycles),
        congestion=congestion(system, users),
        cached=cached,
        popularity=popularity,
        program_id=jnp.arange(programs, dtype=jnp.int32),
        num_users=users.masked(jnp.ones_like(users.program)).sum(dtype=jnp.int32),
        key=jax.random.key(0) if key is None else key,
        information=information,
        ordered=ordered,
    )


def positive(x: ArrayLike) -> jax.Array:
    return jnp.greater(x, 0) & jnp.less(x, jnp.inf)


def are_valid(users: Users, programs: int) -> jax.Array:
    """[M] whether the model is defined for each user."""
    sound = (users.program >= 0) & (users.program < programs)
    for values in users.quantities:
        sound &= positive(values)
    return users.masked(sound, True)


def is_valid(system: System, popularity: jax.Array) -> jax.Array:
    """Whether the model is defined for this system and [N] popularity."""
    slowest, fastest = system.cpu_range
    valid = jnp.less_equal(slowest, fastest) & (popularity >= 0).all()
    for value in system.edge_hz, system.bandwidth_hz, system.theta, slowest, fastest:
        valid &= positive(value)
    for values in jax.tree.leaves(system.prior):
        valid &= jnp.isfinite(values).all()
    return valid & (jnp.abs(popularity.sum() - 1) <= POPULARITY_TOLERANCE)
