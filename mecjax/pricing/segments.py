"""Ordering and summing users by program, in the form that suits each platform.

All forms of an ordering give the same permutation, and no sum depends on the order of a scatter.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.typing import ArrayLike

PAIRWISE_USERS = 256
SUM_BLOCK = 512
MASKED_SEGMENTS = 8
UNROLL = 25

T = TypeVar("T")


def take(values: jax.Array, index: jax.Array) -> jax.Array:
    """`values[index]` without the cost of checking an index that is known to be in range."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def spread(values: jax.Array, segment: jax.Array, fill: ArrayLike) -> jax.Array:
    """[M] each element's entry of [count] `values`; `fill` where its `segment` is `count`."""
    if len(values) > MASKED_SEGMENTS:
        return take(jnp.append(values, jnp.asarray(fill, values.dtype)), segment)
    result = jnp.full(segment.shape, fill, values.dtype)
    for index, value in enumerate(values):
        result = jnp.where(segment == index, value, result)
    return result


def sum_by_segment(values: jax.Array, segment: jax.Array, count: int) -> jax.Array:
    """[count] sums of [M] `values`. Those whose `segment` is `count` are left out."""
    if count <= MASKED_SEGMENTS:
        return sum_by_mask(values, segment, count)
    return lax.platform_dependent(
        values,
        segment,
        cpu=functools.partial(sum_by_scatter, count=count),
        default=functools.partial(sum_by_mask, count=count),
    )


def sum_by_scatter(values: jax.Array, segment: jax.Array, count: int) -> jax.Array:
    """A CPU scatters in order. Blocks keep a long float32 sum accurate."""
    block = np.arange(len(values), dtype=np.int32) // max(SUM_BLOCK, count)
    sums = jnp.zeros((block[-1] + 1) * (count + 1), values.dtype)
    sums = sums.at[block * (count + 1) + segment].add(
        values, mode="promise_in_bounds", wrap_negative_indices=False
    )
    return sums.reshape(-1, count + 1)[:, :count].sum(0, dtype=values.dtype)


def sum_by_mask(values: jax.Array, segment: jax.Array, count: int) -> jax.Array:
    """An accelerator's scatter adds in any order, so it reduces under a mask instead."""
    mine = segment[None, :] == np.arange(count, dtype=np.int32)[:, None]
    return jnp.where(mine, values[None, :], 0).sum(1, dtype=values.dtype)


def rank_by_segment(
    segment: jax.Array, value: jax.Array, count: int, *, falling: bool = True
) -> jax.Array:
    """[M] places in the stable order by `segment` (0 to `count`), then by positive `value`."""
    # Positive floats order as their bits do, and integers compare faster.
    bits = lax.bitcast_convert_type(lax.stop_gradient(value), f"int{8 * value.dtype.itemsize}")
    bits = jnp.maximum(bits, 1)
    key = jnp.iinfo(bits.dtype).max - bits if falling else bits - 1
    on_cpu = rank_by_counting if len(key) <= PAIRWISE_USERS else rank_by_radix
    return lax.platform_dependent(
        segment, key, cpu=functools.partial(on_cpu, count=count), default=rank_by_sort
    )


def rank_by_sort(segment: jax.Array, key: jax.Array) -> jax.Array:
    """XLA's own sort: parallel on an accelerator, but 20 times too slow on a CPU."""
    index = lax.iota(jnp.int32, len(key))
    return placed(index, lax.sort((segment, key, index), num_keys=2)[2])


def rank_by_counting(segment: jax.Array, key: jax.Array, count: int) -> jax.Array:
    """A few users' ranks are the number of smaller keys, counted in branch-free vector code."""
    size = len(key)
    index = lax.iota(jnp.int32, size)

    def ranks(key: jax.Array, ties: bool) -> jax.Array:
        def count_smaller(rank: jax.Array, others: tuple[jax.Array, ...]) -> tuple[jax.Array, None]:
            keys, indices = others
            for i in range(len(keys)):
                limit = key + (indices[i] < index).astype(key.dtype) if ties else key
                rank = lax.select(keys[i] < limit, rank + 1, rank)
            return rank, None

        steps = -(-size // UNROLL)
        spare = -size % steps
        keys = jnp.pad(key, (0, spare), constant_values=jnp.iinfo(key.dtype).max)
        others = keys.reshape(steps, -1), lax.iota(jnp.int32, size + spare).reshape(steps, -1)
        return lax.scan(count_smaller, jnp.zeros_like(key), others)[0]

    narrow = jnp.int16 if (count + 1) * size < 2**15 else jnp.int32
    by_key = ranks(key, ties=True).astype(jnp.int32)
    rank = ranks((segment * size + by_key).astype(narrow), ties=False)
    return rank.astype(jnp.int32)


def rank_by_radix(segment: jax.Array, key: jax.Array, count: int) -> jax.Array:
    """Many users are sorted digit by digit, in linear time."""
    key_bits = 8 * key.dtype.itemsize
    bits = 8 if len(key) < 2**13 else 11 if len(key) < 2**16 else 16

    @sequential_vmap
    def sort(segment: jax.Array, key: jax.Array) -> jax.Array:
        def by_digit(order: jax.Array, shift: jax.Array) -> tuple[jax.Array, None]:
            digit = (take(key, order) >> shift) & (2**bits - 1)
            return placed(order, stable_positions(digit.astype(jnp.int32), 2**bits)), None

        shifts = jnp.arange(0, key_bits, bits, dtype=key.dtype)
        order, _ = lax.scan(by_digit, lax.iota(jnp.int32, len(key)), shifts)
        return placed(stable_positions(take(segment, order), count + 1), order)

    return sort(segment, key)


def stable_positions(digit: jax.Array, radix: int) -> jax.Array:
    """Where a counting sort puts each element."""
    Carry = tuple[jax.Array, jax.Array, jax.Array]

    # XLA compiles this scan into one native loop only while it need not copy `seen`. Hence each
    # step writes the previous step's count before it reads its own.
    def tally(carry: Carry, current: jax.Array) -> tuple[Carry, jax.Array]:
        seen, previous, before = carry
        seen = lax.dynamic_update_index_in_dim(
            seen, before + 1, previous, 0, allow_negative_indices=False
        )
        before = lax.dynamic_index_in_dim(
            seen, current, keepdims=False, allow_negative_indices=False
        )
        return (seen, current, before), before

    start = jnp.zeros(radix, jnp.int32), jnp.int32(0), jnp.int32(-1)
    (seen, last, _), before = lax.scan(tally, start, digit)
    seen = seen.at[last].add(1)
    return take(jnp.cumsum(seen, dtype=jnp.int32) - seen, digit) + before


def placed(values: jax.Array, position: jax.Array) -> jax.Array:
    """Move each value to its own position."""
    target = jnp.zeros_like(values).at[position]
    return target.set(
        values, mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False
    )


def segmented_scan(combine: Callable[[T, T], T], values: T, first: jax.Array) -> T:
    """An inclusive scan along axis 0 that starts anew wherever `first`. Zero must be neutral."""
    return lax.platform_dependent(
        values,
        first,
        cpu=functools.partial(scan_in_turn, combine),
        default=functools.partial(scan_in_parallel, combine),
    )


def scan_in_turn(combine: Callable[[T, T], T], values: T, first: jax.Array) -> T:
    def step(carry: T, row: tuple[T, jax.Array]) -> tuple[T, T]:
        carry = combine(jax.tree.map(lambda x: jnp.where(row[1], 0, x), carry), row[0])
        return carry, carry

    return lax.scan(step, jax.tree.map(lambda x: jnp.zeros_like(x[0]), values), (values, first))[1]


def scan_in_parallel(combine: Callable[[T, T], T], values: T, first: jax.Array) -> T:
    def join(left: tuple[jax.Array, T], right: tuple[jax.Array, T]) -> tuple[jax.Array, T]:
        restart = functools.partial(jnp.where, right[0])
        return left[0] | right[0], jax.tree.map(restart, right[1], combine(left[1], right[1]))

    return lax.associative_scan(join, (first, values))[1]
