"""G, the distribution of users' CPU frequencies that everyone believes in."""

from typing import Protocol

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jax.typing import ArrayLike

from mecjax.model.rounding import at_most, rounded_up
from mecjax.trees import pytree


class Prior(Protocol):
    """A distribution of CPU frequencies. It is a pytree; both methods work elementwise."""

    def cdf(self, cpu_hz: jax.Array, /) -> jax.Array:
        """The probability that a device is no faster than `cpu_hz`."""

    def quantile(self, probability: jax.Array, /) -> jax.Array:
        """The frequency in Hz at which `cdf` reaches `probability`."""


@pytree
class Uniform:
    """Frequencies spread evenly from `low_hz` to `high_hz`, which may be equal."""

    low_hz: ArrayLike
    high_hz: ArrayLike

    def cdf(self, cpu_hz: jax.Array) -> jax.Array:
        span = jnp.subtract(self.high_hz, self.low_hz)
        inside = (cpu_hz - self.low_hz) / jnp.where(span > 0, span, 1)
        return jnp.where(at_most(self.high_hz, cpu_hz), 1, jnp.maximum(inside, 0))

    def quantile(self, probability: jax.Array) -> jax.Array:
        return probability * jnp.subtract(self.high_hz, self.low_hz) + self.low_hz


@pytree
class LogNormal:
    """Frequencies whose logarithm is normal, about `median_hz`, with standard deviation `sigma`."""

    median_hz: ArrayLike
    sigma: ArrayLike

    def cdf(self, cpu_hz: jax.Array) -> jax.Array:
        return ndtr(jnp.log(cpu_hz / self.median_hz) / self.sigma)

    def quantile(self, probability: jax.Array) -> jax.Array:
        return jnp.exp(ndtri(probability) * self.sigma) * self.median_hz


@pytree
class Empirical:
    """Each of the [K] frequencies `samples_hz`, in any order, is equally likely."""

    samples_hz: ArrayLike

    def cdf(self, cpu_hz: jax.Array) -> jax.Array:
        samples = jnp.sort(jnp.asarray(self.samples_hz, cpu_hz.dtype))
        below = jnp.searchsorted(samples, rounded_up(cpu_hz), side="right")
        return below.astype(cpu_hz.dtype) / len(samples)

    def quantile(self, probability: jax.Array) -> jax.Array:
        samples = jnp.sort(jnp.asarray(self.samples_hz, probability.dtype))
        rank = jnp.ceil(probability * len(samples)).astype(jnp.int32) - 1
        return samples[jnp.clip(rank, 0, len(samples) - 1)]
