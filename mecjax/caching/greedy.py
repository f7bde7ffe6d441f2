"""Filling a cache in order of merit."""

import jax
import jax.numpy as jnp

from mecjax.caching.catalog import Catalog


def fill_greedily(catalog: Catalog, merit: jax.Array) -> jax.Array:
    """[N] the cache made by taking, by falling [N] `merit`, each program that still fits.

    Ties go to the lowest index. A program whose merit is -inf is never taken.
    """
    order = jnp.argsort(-merit, stable=True)
    sizes = jnp.asarray(catalog.sizes, float)[order]

    def consider(used: jax.Array, program: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        size, wanted = program
        taken = wanted & (used + size <= catalog.room)
        return jnp.where(taken, used + size, used), taken

    _, taken = jax.lax.scan(consider, jnp.zeros((), float), (sizes, merit[order] > -jnp.inf))
    return jnp.zeros(len(merit), bool).at[order].set(taken, unique_indices=True)
