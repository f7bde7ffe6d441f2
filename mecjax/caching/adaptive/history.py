"""The recent frames, and how far each resembles the one to come."""

from typing import Self

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from mecjax.trees import pytree
from mecjax.workloads.popularity import estimated_popularity

# The features of a past frame, and the logit that an untrained network gives to each. The logits
# are rounded from a fit to synthetic logs of short jobs, recurring jobs and steady services.
INSTINCT = {
    "age": -0.4,
    "is_latest": 0.3,
    "own_change_over_its_age": -1.5,
    "general_change_over_its_age": -1.2,
    "frame_before_unlike_latest": -0.6,
    "frames_before_unlike_recent": -0.1,
    "unlike_latest": 0.0,
    "lies_along_trend": 0.3,
    "above_mean": 0.0,
    "share_of_requests": -0.4,
    "is_debut": -1.8,
    "before_debut_of_live_program": -1.8,
    "busy_though_now_overdue": -0.1,
    "unsteadiness": 0.0,
}
FEATURES = len(INSTINCT)
# Frames before a candidate that are compared with the frames before the present.
CONTEXT = 6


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
        """[N, H, FEATURES] what tells how well each frame may stand for a program's next one.

        None depends on a program's index, or on the number of programs.
        """
        requests = self.counts.sum(1).astype(float)
        age = jnp.arange(1.0, len(requests) + 1)[:, None]
        columns = {"age": jnp.log(age), "is_latest": age == 1}
        columns |= self.resemblance(requests, age) | self.life_cycle(requests, age)
        stack = [jnp.broadcast_to(columns[name], requests.shape).T for name in INSTINCT]
        return jnp.stack(stack, 2, dtype=float)

    def resemblance(self, requests: jax.Array, age: jax.Array) -> dict[str, jax.Array]:
        """Features that compare levels of demand, in each program's own standard deviations."""
        level, known = jnp.log1p(requests), self.known[:, None]

        def mean(values: jax.Array) -> jax.Array:
            return jnp.where(known, values, 0).sum(0, keepdims=True) / known.sum()

        centred = level - mean(level)
        spread = jnp.sqrt(mean(centred**2) + 1e-3)

        def change(frames: int, doubt: float) -> jax.Array:
            """1 between unrelated frames. `doubt` such pairs dilute the evidence of a few."""
            pairs = jnp.clip(self.length - age, 0, frames)
            return (self.changes(level, frames) / (2 * spread**2) + doubt) / (pairs + doubt)

        own, weight = change(len(level), 2), jnp.sqrt(mean(requests)) + 1e-6
        above = jnp.tanh(centred / spread)
        return {
            "own_change_over_its_age": jnp.log(own),
            "general_change_over_its_age": jnp.log((own * weight).sum(1)[:, None] / weight.sum()),
            "frame_before_unlike_latest": jnp.sqrt(change(1, 0.01)),
            "frames_before_unlike_recent": jnp.log(change(CONTEXT, 0.1)),
            "unlike_latest": jnp.abs(level - level[:1]) / spread,
            "lies_along_trend": above * jnp.tanh((level[:1] - level[1:2]) / spread),
            "above_mean": above,
            "unsteadiness": jnp.log1p(spread),
        }

    def life_cycle(self, requests: jax.Array, age: jax.Array) -> dict[str, jax.Array]:
        """Features that tell a program's one burst, birth or death from its habits."""
        busy = requests > 0
        latest = jnp.where(busy, age, 1 + self.length).min(0, keepdims=True)
        debut = jnp.where(busy, age, 0).max(0, keepdims=True)
        usual_gap = jnp.maximum(debut - latest + 1, 1) / jnp.maximum(busy.sum(0)[None], 1)
        return {
            "share_of_requests": requests / jnp.maximum(requests.sum(0, keepdims=True), 1),
            "is_debut": (age == debut) & (debut < self.length),
            "before_debut_of_live_program": (age > debut) & busy[:1],
            "busy_though_now_overdue": busy * jnp.log1p((latest - 1) / usual_gap),
        }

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
