"""A bound on the total payment of any prices, from relaxations at a few numbers of offloaders.

Write R(π, K) for what prices π would earn if users reckoned with K offloaders, and K(π) for the
number that they induce. For a toll λ ≥ 0 on each offloader, let L be the maximum over π of
R(π, K) − λ · (K(π) − K). Then R(π, K) ≤ L + λ · (K(π) − K) for every π.

Take any π whose K(π) lies between two such K. That inequality bounds R(π, ·) at both of them. R is
a sum of terms a / (1 + c · K), so 1 / R is concave in K, and between the two R is at most the
weighted harmonic mean of those bounds.
"""

import jax
import jax.numpy as jnp


def bounds_between(offloaders: jax.Array, tolls: jax.Array, relaxed: jax.Array) -> jax.Array:
    """[P − 1] the most that prices earn if they induce offloaders between each two of the [P].

    Args:
        offloaders: [P] rising K.
        tolls: [P] λ at each.
        relaxed: [P] L at each.
    """
    # In these units no product below overflows.
    unit = jnp.maximum(relaxed[:-1], relaxed[1:])
    left, right = relaxed[:-1] / unit, relaxed[1:] / unit
    width = jnp.diff(offloaders) / unit
    left_rise, right_rise = tolls[:-1] * width, jnp.minimum(tolls[1:] * width, right)
    right_start = right - right_rise

    # The harmonic mean has one stationary point, at this share of the way across.
    p, q = jnp.sqrt(left + left_rise), jnp.sqrt(right_start)
    share = jnp.clip((q * left - p * right_start) / (p * right_rise - q * left_rise), 0, 1)
    inside = 1 / (
        (1 - share) / (left + share * left_rise) + share / (right_start + share * right_rise)
    )
    # Where that is 0 / 0, an end is the highest.
    return unit * jnp.fmax(inside, 1)
