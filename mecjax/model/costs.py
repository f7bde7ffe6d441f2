"""What a slot costs its users."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from mecjax.model.response import edge_seconds_per_cycle
from mecjax.model.system import System, Users
from mecjax.trees import pytree


@pytree
class UserCosts:
    """Each user's bill; 0 for padding.

    Attributes:
        payment: [M] paid to the base station.
        delay: [M] seconds until the local and the offloaded part are both done.
        total: [M] payment + θ · delay.
    """

    payment: jax.Array
    delay: jax.Array
    total: jax.Array


def user_costs(
    system: System,
    users: Users,
    prices: jax.Array,
    offload: jax.Array,
    offloaders: ArrayLike | None = None,
) -> UserCosts:
    """The cost of given proportions at given prices.

    Args:
        prices: [N] per cycle.
        offload: [M] proportions.
        offloaders: how many share the edge. By default the real number, which gives the realised
            cost; M̂ gives the cost that users believe in.
    """
    users = users.as_arrays().with_harmless_padding()
    offload = users.masked(jnp.asarray(offload, users.cpu_hz.dtype))
    if offloaders is None:
        offloaders = jnp.count_nonzero(offload).astype(offload.dtype)
    local = (1 - offload) / users.cpu_hz
    remote = offload * offloaders * edge_seconds_per_cycle(system, users)
    delay = users.masked(users.cycles * jnp.maximum(local, remote))
    payment = offload * users.cycles * jnp.asarray(prices)[users.program]
    return UserCosts(payment, delay, payment + system.theta * delay)
