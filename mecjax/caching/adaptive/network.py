"""The network that weighs past frames. All programs share it."""

import flax.linen as nn
import jax
import jax.numpy as jnp

from mecjax.caching.adaptive.history import INSTINCT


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
        logits = jnp.dot(
            features, direct + jnp.array(list(INSTINCT.values()), dtype), precision=highest
        )
        logits += jnp.dot(nn.relu(inner), outer, precision=highest)
        return nn.softmax(logits, where=jnp.broadcast_to(known, logits.shape))
