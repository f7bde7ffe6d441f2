"""The Q-network, and what it is shown."""

import flax.linen as nn
import jax
import jax.numpy as jnp

# Longer runs of frames share inputs, and are told apart by their popularity.
MAX_FRAME_INPUTS = 64


def features(
    frame: jax.Array, popularity: jax.Array, cached: jax.Array, frames: jax.Array | int, width: int
) -> jax.Array:
    """[width + 2N] the paper's state, for a learner that trains on the first `frames` frames.

    The frame is one-hot. A later one, of which nothing was learned, is shown as their average.
    """
    when = jnp.where(frame < frames, jnp.arange(width) == frame % width, 1 / width)
    return jnp.concatenate([when, popularity, cached], dtype=jnp.float32)


class QNetwork(nn.Module):
    """A ReLU perceptron with one output an action."""

    hidden: tuple[int, ...]
    actions: int

    def setup(self) -> None:
        self.layers = [nn.Dense(size, precision="highest") for size in self.hidden]
        # An action's weights are one row, so that a single output is cheap to evaluate.
        shape = self.actions, self.hidden[-1]
        self.weights = self.param("weights", nn.initializers.zeros, shape, jnp.float32)
        self.bias = self.param("bias", nn.initializers.zeros, (self.actions,), jnp.float32)

    def embed(self, inputs: jax.Array) -> jax.Array:
        for layer in self.layers:
            inputs = nn.relu(layer(inputs))
        return inputs

    def __call__(self, inputs: jax.Array) -> jax.Array:
        """[B, A] the value of every action, from [B, D] `inputs`."""
        return jnp.matmul(self.embed(inputs), self.weights.T, precision="highest") + self.bias[None]

    def chosen(self, inputs: jax.Array, actions: jax.Array) -> jax.Array:
        """[B] the value of one action each."""
        return (self.embed(inputs) * self.weights[actions]).sum(1) + self.bias[actions]
