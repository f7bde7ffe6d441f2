"""The network that weighs past frames. All programs share it."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

# The logits of an untrained network, by feature: prefer frames that are recent, that lie a
# distance back over which little changes, and that followed frames like the present ones.
INSTINCT = np.array([-0.5, 0, -1, -1, -0.5, -0.5, 0, 0, 0, 0, 0])


class Attention(nn.Module):
    """A correction to `INSTINCT` that starts at 0, so that little data leaves a sound rule."""

    hidden: int

    @nn.compact
    def __call__(self, features: jax.Array, known: jax.Array) -> jax.Array:
        """[..., H] weights that sum to 1, from [..., H, FEATURES] and which frames are `known`."""
        dtype, highest = features.dtype, jax.lax.Precision.HIGHEST
        inner = nn.Dense(self.hidden, dtype=dtype, precision=highest, name="inner")(features)
        direct, outer = (
            self.param(name, nn.initializers.zeros, (width,), jnp.float32).astype(dtype)
            for name, width in (("direct", features.shape[-1]), ("outer", self.hidden))
        )
        logits = jnp.dot(features, direct + INSTINCT.astype(dtype), precision=highest)
        logits += jnp.dot(nn.relu(inner), outer, precision=highest)
        return nn.softmax(logits, where=jnp.broadcast_to(known, logits.shape))
