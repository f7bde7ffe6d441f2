"""Request counts over time, and what else is known of the requests and programs."""

import dataclasses
from typing import Any, Protocol, Self

import jax
import numpy as np
from jax.typing import ArrayLike

from mecjax.trees import pytree

Counts = jax.Array | np.ndarray


@pytree
class Measured:
    """Real values of each request, in order of frame, slot and program.

    A field that is None, or an element that is NaN, is sampled instead.

    Attributes:
        data_bits: [R] input size, bits.
        cycles: [R] CPU cycles of the whole task.
        cpu_hz: [R] frequency of the user's device, Hz.
    """

    data_bits: Counts | None = None
    cycles: Counts | None = None
    cpu_hz: Counts | None = None


class FixedCounts:
    """Counts that set array sizes, hashable so that they can be part of a compiled program."""

    def __init__(self, counts: ArrayLike) -> None:
        self.array = np.array(counts, dtype=np.int32)
        self.array.flags.writeable = False
        self._hash = hash((self.array.shape, self.array.tobytes()))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FixedCounts) and np.array_equal(self.array, other.array)


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True)
class Workload:
    """Who asks for what, and when.

    Attributes:
        counts: [J, T, N] requests by frame, slot and program.
        population: None for a trace: every request is a fresh user, and `counts` are sizes, so
            they must be concrete. Else the number M of users, who keep their CPU frequency
            across slots; no slot holds more than M requests, and `counts` may be traced.
        task_weight: [N] factor on the sampled input size of each program's tasks; None for 1.
        measured: real values of each request of a trace.
    """

    counts: Counts
    population: int | None = None
    task_weight: Counts | None = None
    measured: Measured = dataclasses.field(default_factory=Measured)

    def during(self, frames: slice) -> Self:
        """The requests of some consecutive frames."""
        start, stop, _ = frames.indices(len(self.counts))
        measured = self.measured
        if self.population is None:
            first, last = (int(np.sum(self.counts[:frame])) for frame in (start, stop))
            measured = jax.tree.map(lambda values: values[first:last], measured)
        return dataclasses.replace(self, counts=self.counts[start:stop], measured=measured)

    def tree_flatten(self) -> tuple[tuple[Any, ...], Any]:
        if self.population is None:
            return (None, self.task_weight, self.measured), FixedCounts(self.counts)
        return (self.counts, self.task_weight, self.measured), self.population

    @classmethod
    def tree_unflatten(cls, sizes: Any, leaves: tuple[Any, ...]) -> Self:
        counts, task_weight, measured = leaves
        if isinstance(sizes, FixedCounts):
            return cls(sizes.array, None, task_weight, measured)
        return cls(counts, sizes, task_weight, measured)


class WorkloadGenerator(Protocol):
    """Draws a workload. It is pure, so it runs under `jit` and `vmap`."""

    def __call__(self, key: jax.Array, /) -> Workload: ...
