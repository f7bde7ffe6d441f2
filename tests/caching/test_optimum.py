import dataclasses
import itertools

import jax
import numpy as np
import pytest
from tabulated import problem_with, random_problem, total_profit

from mecjax import InputError
from mecjax.caching import Catalog, feasible_caches, hindsight_optimum
from mecjax.caching.optimum import BLOCK

optimum = jax.jit(hindsight_optimum)
COSTS = [(0.0, 0.0), (0.1, 0.0), (0.9, 0.0), (0.0, 400.0), (0.3, 200.0), (2.0, 1500.0)]


def dense_optimum(problem):
    """The best profit, by a float64 recursion over every pair of caches."""
    caches, catalog = problem.table.caches, problem.catalog
    value = np.where(caches.any(1), -np.inf, 0)
    for paid in problem.table.payments:
        costs = (catalog.load_fraction * paid + catalog.load_cost) * caches
        value = paid.sum(1) + (value[None] - costs @ ~caches.T).max(1)
    return value.max()


@pytest.mark.parametrize(("fraction", "fixed"), COSTS)
@pytest.mark.parametrize("frames", [1, 3])
def test_equals_brute_force_with_unequal_sizes(fraction, fixed, frames):
    rng = np.random.default_rng(frames)
    catalog = Catalog(np.array([1.0, 2, 2, 3]), 4.0, fraction, fixed * rng.uniform(0, 2, 4))
    for _ in range(3):
        problem = random_problem(rng, catalog, frames)
        sequences = itertools.product(problem.table.caches, repeat=frames)
        best = max(total_profit(problem, caches) for caches in sequences)
        assert total_profit(problem, optimum(problem)) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(("fraction", "fixed"), [*COSTS, (-0.2, -100.0)])
def test_pruning_in_blocks_loses_nothing(fraction, fixed):
    rng = np.random.default_rng(0)
    catalog = Catalog(np.arange(1.0, 11), 30.0, fraction, fixed * rng.uniform(0, 2, 10))
    for _ in range(3):
        problem = random_problem(rng, catalog, 8)
        assert len(problem.table.caches) > 4 * BLOCK
        best = dense_optimum(problem)
        assert total_profit(problem, optimum(problem)) == pytest.approx(best, rel=1e-6)


def test_all_subsets_of_fifteen_programs_need_no_square_matrix():
    catalog = Catalog(np.ones(15), np.inf, 0.1, 700.0)
    caches = feasible_caches(catalog)
    paid = np.random.default_rng(0).integers(0, 1000, (6, 15)) * (np.arange(15) % 4 / 4)
    problem = problem_with(catalog, caches, paid[:, None] * caches)
    compiled = optimum.lower(problem).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 100e6
    # These payments add up, so each program is a problem of its own.
    alone, both = dataclasses.replace(catalog, sizes=np.ones(1)), np.array([[False], [True]])
    best = sum(dense_optimum(problem_with(alone, both, p[:, None, None] * both)) for p in paid.T)
    assert total_profit(problem, compiled(problem)) == pytest.approx(best, rel=1e-6)


def test_one_table_serves_a_batch_of_capacities():
    problem = random_problem(np.random.default_rng(1), Catalog(np.ones(4), np.inf), 4)

    def with_capacity(capacity):
        return dataclasses.replace(problem, catalog=Catalog(np.ones(4), capacity))

    found = jax.jit(jax.vmap(lambda z: hindsight_optimum(with_capacity(z))))(np.arange(5.0))
    for capacity, caches in enumerate(found):
        fit = problem.table.caches.sum(1) <= capacity
        smaller = problem_with(
            problem.catalog, problem.table.caches[fit], problem.table.payments[:, fit]
        )
        assert total_profit(smaller, caches) == pytest.approx(dense_optimum(smaller), rel=1e-6)


def test_caches_nothing_where_nothing_pays():
    catalog = Catalog(np.full(4, 50.0))
    caches = feasible_caches(catalog)
    assert not optimum(problem_with(catalog, caches, np.zeros((3, *caches.shape)))).any()


def test_asks_for_a_table():
    problem = random_problem(np.random.default_rng(0), Catalog(np.ones(2)), 1)
    with pytest.raises(InputError, match="tabulate"):
        hindsight_optimum(dataclasses.replace(problem, table=None))
