"""Solve 1,000 seeds at each of four edge frequencies, in one compiled call."""

import jax
import jax.numpy as jnp

import mecjax


def revenue(edge_hz: jax.Array, key: jax.Array) -> tuple[jax.Array, jax.Array]:
    system = mecjax.System(edge_hz=edge_hz)
    program_key, user_key = jax.random.split(key)
    users = mecjax.sample_users(user_key, jax.random.randint(program_key, (50,), 0, 4), system)
    result = mecjax.solve_slot(system, users, jnp.ones(4, bool), jnp.full(4, 0.25))
    return result.payments.sum(), result.status == mecjax.Status.CYCLE


edges, keys = jnp.array([1e7, 1e8, 1e9, 1e10]), jax.random.split(jax.random.key(0), 1000)
revenues, cycled = jax.jit(jax.vmap(jax.vmap(revenue, (None, 0)), (0, None)))(edges, keys)

for edge_hz, mean, share in zip(edges, revenues.mean(1), cycled.mean(1), strict=True):
    print(f"F = {edge_hz / 1e6:6.0f} MHz: revenue {mean:.3g}, {share:.0%} of slots cycle")
