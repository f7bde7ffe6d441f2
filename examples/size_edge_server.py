"""Choose the edge frequency that maximises revenue less rent, by gradient ascent.

Leader's revenue is continuous in the frequency. CPTO's jumps, so its gradient would mislead.
"""

import jax
import jax.numpy as jnp
import optax

import mecjax

RENT_PER_HZ = 2000.0
program = jax.random.randint(jax.random.key(0), (32, 50), 0, 4)
slots = jax.vmap(mecjax.sample_users)(jax.random.split(jax.random.key(1), 32), program)


def loss(log_hz: jax.Array) -> jax.Array:
    system = mecjax.System(edge_hz=jnp.exp(log_hz))

    def revenue(users: mecjax.Users) -> jax.Array:
        cached, popularity, leader = jnp.ones(4, bool), jnp.full(4, 0.25), mecjax.pricing.Leader()
        return mecjax.solve_slot(system, users, cached, popularity, pricing=leader).payments.sum()

    return (RENT_PER_HZ * system.edge_hz - jax.vmap(revenue)(slots).mean()) / 1e12


optimiser, evaluate = optax.sgd(1.0), jax.jit(jax.value_and_grad(loss))
log_hz = jnp.log(jnp.array(1e7, float))
state = optimiser.init(log_hz)
for step in range(31):
    value, gradient = evaluate(log_hz)
    if step % 10 == 0:
        print(f"Step {step:2}: F = {jnp.exp(log_hz) / 1e6:.0f} MHz, profit {-1e12 * value:.4g}")
    update, state = optimiser.update(gradient, state)
    log_hz += update
