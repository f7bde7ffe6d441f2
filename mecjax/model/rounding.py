"""Comparisons in which a tie survives rounding.

Prices sit exactly on users' thresholds θ/f, and a compiler may round that quotient differently
in two places (a reciprocal here, an approximate division on a GPU).
"""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

TIE_EPSILONS = 4


def rounded_up(value: jax.Array) -> jax.Array:
    """The largest number that counts as equal to a positive `value`."""
    return value * (1 + TIE_EPSILONS * float(jnp.finfo(value.dtype).eps))


def at_most(value: ArrayLike, limit: jax.Array) -> jax.Array:
    """`value <= limit`, up to the rounding of a positive `limit`."""
    return rounded_up(limit) >= value
