"""Each platform's form of a kernel, all run on the CPU."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mecjax import batching
from mecjax.pricing import cpto, segments


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize(
    ("rank", "size", "count"),
    [
        (segments.rank_by_counting, 53, 4),
        (segments.rank_by_counting, 90, 500),
        (segments.rank_by_radix, 700, 15),
        (segments.rank_by_radix, 70_000, 3),
        (lambda segment, key, count: segments.rank_by_sort(segment, key), 53, 4),
    ],
)
def test_every_ordering_is_the_stable_one(rank, size, count, dtype):
    rng = np.random.default_rng(size)
    segment = rng.integers(count + 1, size=size, dtype=np.int32)
    key = rng.choice(rng.integers(np.iinfo(dtype).max, size=size // 2, dtype=dtype), size)
    with jax.enable_x64(dtype is np.int64):
        places = jax.jit(functools.partial(rank, count=count))(segment, key)
    assert_array_equal(places, np.argsort(np.lexsort((key, segment))))


@pytest.mark.parametrize("total", [segments.sum_by_scatter, segments.sum_by_mask])
def test_long_sums_stay_accurate(total):
    rng = np.random.default_rng(0)
    values = rng.uniform(1, 2, 1_000_000).astype(np.float32)
    segment = rng.integers(3, size=len(values), dtype=np.int32)
    sums = jax.jit(total, static_argnums=2)(values, segment, 2)
    assert_allclose(sums, np.bincount(segment, values.astype(float))[:2], 2e-6)


@pytest.mark.parametrize("best_so_far", [cpto.user_by_user, cpto.all_at_once])
def test_both_forms_of_cpto_find_the_best_candidate(best_so_far):
    rng = np.random.default_rng(1)
    price, cycles, congestion = rng.uniform(0.1, 1, (3, 21, 5)).astype(np.float32)
    first, offloaders = rng.random((21, 5)) < 0.2, rng.uniform(1, 9, 5).astype(np.float32)
    best = np.asarray(jax.jit(best_so_far)(price, cycles, congestion, first, offloaders))
    demand = cycles.astype(float) / (1 + congestion * offloaders)
    for user, game in np.ndindex(21, 5):
        segment = slice(max(np.flatnonzero(first[: user + 1, game]), default=0), user + 1)
        paid = price[segment, game] * np.cumsum(demand[segment, game])
        assert best[user, game] == price[segment, game][paid.argmax()]


@pytest.mark.parametrize("scan", [segments.scan_in_turn, segments.scan_in_parallel])
def test_both_segmented_scans_restart(scan):
    first = np.array([True, False, False, True, True, False])[:, None]
    sums = jax.jit(functools.partial(scan, jnp.add))(np.arange(1.0, 7)[:, None], first)
    assert_array_equal(sums[:, 0], [1, 3, 6, 4, 5, 11])


@pytest.mark.parametrize("cores", [1, 3])
@pytest.mark.parametrize("block", [1, 4, 100])
def test_blocks_change_no_result_and_no_gradient(monkeypatch, block, cores):
    monkeypatch.setattr(batching, "cores_per_device", lambda: cores)
    product = batching.in_blocks(lambda given: given[0] * given[1].sum() + given[2], block)
    table = jax.vmap(jax.vmap(product, ((0, None, None),)), ((None, 0, None),))
    x, y = np.arange(7.0), np.arange(10.0).reshape(5, 2)
    assert_array_equal(jax.jit(table)((x, y, 1.0)), np.outer(y.sum(1), x) + 1)
    assert_array_equal(jax.jit(jax.grad(lambda x: table((x, y, 1.0)).sum()))(x), np.full(7, 45))
