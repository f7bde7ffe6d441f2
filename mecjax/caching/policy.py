"""What a caching policy sees, and how it is trained and run."""

from typing import Any, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from mecjax.caching.catalog import Catalog
from mecjax.caching.problem import Problem
from mecjax.errors import InputError
from mecjax.trees import pytree
from mecjax.workloads.popularity import estimated_popularity


@pytree
class Observation:
    """What the base station knows at the start of a frame.

    Attributes:
        frame: its index, from 0.
        popularity: [N] estimated from the two frames before.
        requests: [T, N] counts of the frame before; zeros at frame 0.
        cached: [N] the cache of the frame before; empty at frame 0.
        catalog: sizes, capacity and caching costs.
    """

    frame: jax.Array
    popularity: jax.Array
    requests: jax.Array
    cached: jax.Array
    catalog: Catalog


class Policy(Protocol):
    """Chooses each frame's cache. It is a pytree with pure methods; its state is a pytree too.

    A policy that reads `problem.table` says so with a class attribute `needs_table = True`.
    """

    def init(self, key: jax.Array, problem: Problem, /) -> Any:
        """The first state. `problem` holds the training frames alone."""

    def step(self, state: Any, observation: Observation, /) -> tuple[Any, jax.Array]:
        """The next state, and the [N] programs to cache, which must fit."""


@runtime_checkable
class Learner(Policy, Protocol):
    """A policy that trains in rounds, between which a host can show progress or checkpoint."""

    @property
    def rounds(self) -> int:
        """How many times `train` is called; a size."""

    def train(self, state: Any, problem: Problem, /) -> tuple[Any, jax.Array]:
        """One round: the next state, and the profit that it earns on the training frames.

        The profit may be the learner's own estimate. It is NaN once training has diverged.
        """


def fit(policy: Policy, key: jax.Array, problem: Problem) -> tuple[Any, jax.Array]:
    """Initialise and train a policy. Returns its state and its [rounds] learning curve."""
    state = policy.init(key, problem)
    if not isinstance(policy, Learner):
        return state, jnp.zeros(0)
    return jax.lax.scan(lambda state, _: policy.train(state, problem), state, length=policy.rounds)


def decide(policy: Policy, state: Any, counts: ArrayLike, catalog: Catalog) -> jax.Array:
    """[J, N] a policy's caches over [J, T, N] `counts`, each chosen from earlier frames alone."""
    counts = jnp.asarray(counts, jnp.int32)
    frames, _, programs = counts.shape

    def one_frame(carry: tuple[Any, jax.Array], seen: tuple[jax.Array, ...]) -> tuple[Any, Any]:
        state, previous = carry
        frame, popularity, requests = seen
        state, cached = policy.step(
            state, Observation(frame, popularity, requests, previous, catalog)
        )
        cached = jnp.asarray(cached, bool)
        if cached.shape != (programs,):
            name = type(policy).__name__
            raise InputError(f"{name}.step gave a cache of shape {cached.shape}, not ({programs},)")
        return (state, cached), cached

    before = jnp.pad(counts[:-1], ((1, 0), (0, 0), (0, 0)))
    seen = jnp.arange(frames, dtype=jnp.int32), estimated_popularity(counts), before
    return jax.lax.scan(one_frame, (state, jnp.zeros(programs, bool)), seen)[1]
