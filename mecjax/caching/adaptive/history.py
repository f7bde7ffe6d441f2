"""The recent frames, and how far each resembles the one to come."""

from typing import Self

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from mecjax.trees import pytree
from mecjax.workloads.popularity import estimated_popularity

FEATURES = 11
# Frames before a candidate that are compared with the frames before the present.
CONTEXT = 6
# A comparison of few frames is diluted with this many that say nothing.
DOUBT = 2.0


@pytree
class History:
    """The last H frames.

    Attributes:
        counts: [H, T, N] requests, the latest frame first; 0 before the first frame.
        length: how many of them have happened.
    """

    counts: jax.Array
    length: jax.Array

    @classmethod
    def before(cls, frame: ArrayLike, counts: jax.Array, memory: int) -> Self:
        """What is remembered at the start of `frame`, of [J, T, N] `counts`."""
        frame = jnp.asarray(frame, jnp.int32)
        earlier = frame - 1 - jnp.arange(memory, dtype=jnp.int32)
        recent = (
            jnp.asarray(counts)
            .at[earlier]
            .get(mode="fill", fill_value=0, wrap_negative_indices=False)
        )
        return cls(recent, jnp.minimum(frame, memory))

    @property
    def known(self) -> jax.Array:
        """[H] which frames have happened. With none, one empty frame stands in."""
        return jnp.arange(len(self.counts)) < jnp.maximum(self.length, 1)

    @property
    def popularity(self) -> jax.Array:
        """[N] the estimate that users hold in the frame to come."""
        return estimated_popularity(jnp.pad(self.counts[:2], ((0, 1), (0, 0), (0, 0))))[-1]

    def features(self) -> jax.Array:
        """[N, H, FEATURES] how well each frame may stand for a program's next one.

        None depends on a program's index, or on the number of programs. In order: two measures of
        age; how much the program, and all programs, change over that many frames; how unlike the
        present the one and the several frames before it were; how far its own level is from the
        last frame's, from the level that the trend leads to, and from the mean; and, the same for
        all frames, how long the program has been silent and how unsteady it is.
        """
        memory = len(self.counts)
        requests = self.counts.sum(1).astype(float)
        level = jnp.log1p(requests)
        age = jnp.arange(1.0, memory + 1)[:, None]
        known = self.known[:, None]

        def mean(values: jax.Array) -> jax.Array:
            return jnp.where(known, values, 0).sum(0, keepdims=True) / known.sum()

        centred = level - mean(level)
        variance = mean(centred**2) + 1e-3
        spread = jnp.sqrt(variance)
        change = self.changes(level, memory) / (2 * variance)
        context = self.changes(level, CONTEXT) / (2 * variance)
        step = self.changes(level, 1) / (2 * variance)

        def diluted(total: jax.Array, frames: int, doubt: float) -> jax.Array:
            pairs = jnp.clip(self.length - age, 0, frames)
            return (total + doubt) / (pairs + doubt)

        change = diluted(change, memory, DOUBT)
        weight = jnp.sqrt(mean(requests)) + 1e-6
        pooled = (change * weight).sum(1, keepdims=True) / weight.sum()
        silence = jnp.where(requests > 0, age, 1 + self.length).min(0, keepdims=True)
        columns = (
            jnp.log(age),
            age == 1,
            jnp.log(change),
            jnp.log(pooled),
            jnp.sqrt(diluted(step, 1, 0.01)),
            jnp.log(diluted(context, CONTEXT, 0.1)),
            jnp.abs(level - level[:1]) / spread,
            jnp.tanh(centred / spread) * jnp.tanh((level[:1] - level[1:2]) / spread),
            jnp.tanh(centred / spread),
            jnp.log(silence),
            jnp.log1p(spread),
        )
        return jnp.stack([jnp.broadcast_to(x, level.shape).T for x in columns], 2, dtype=float)

    def changes(self, level: jax.Array, frames: int) -> jax.Array:
        """[H, N] row l sums, over the last `frames`, the squared change in l + 1 frames."""
        memory = len(level)
        padded = jnp.pad(level, ((0, memory), (0, 0)))
        shift = jnp.arange(1, memory + 1)[:, None]

        def add(frame: jax.Array, total: jax.Array) -> jax.Array:
            earlier = jax.lax.dynamic_slice_in_dim(padded, frame + 1, memory)
            change = (earlier - level[frame][None]) ** 2
            return total + jnp.where(frame + shift < self.length, change, 0)

        return jax.lax.fori_loop(0, min(frames, memory), add, jnp.zeros_like(level))
