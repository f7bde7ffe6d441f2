"""The offloading rules that the paper compares."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from mecjax.model.sampling import open_uniform
from mecjax.model.system import Users


def offloading_rules(
    key: jax.Array, users: Users, cached: ArrayLike, threshold: jax.Array
) -> dict[str, jax.Array]:
    """Each user's proportion under each rule, for `user_costs` at the equilibrium's prices.

    Under no rule does a user offload to a program that is not cached.

    Args:
        key: randomness for RO.
        cached: [N] which programs the edge can run.
        threshold: [M] the threshold response, which is `Equilibrium.offload`.

    Returns:
        [M] proportions under "TO" (the threshold response), "CO" (complete offloading), "LC"
        (local computing) and "RO" (a uniformly random proportion).
    """
    users = users.as_arrays()
    served = users.masked(jnp.asarray(cached, bool)[users.program], False).astype(threshold.dtype)
    return {
        "TO": threshold,
        "CO": served,
        "LC": jnp.zeros_like(threshold),
        "RO": served * open_uniform(key, len(served)).astype(threshold.dtype),
    }
