"""Caching problems with a given payment table, and a float64 account of their profit."""

import numpy as np
import reference

from mecjax import System
from mecjax.caching import PaymentTable, Problem, feasible_caches
from mecjax.workloads import Traffic, Workload


def problem_with(catalog, caches, payments, counts=None):
    """A problem with no users behind its [J, C, N] payments."""
    frames, _, programs = payments.shape
    counts = np.zeros((frames, 1, programs), np.int32) if counts is None else counts
    traffic = Traffic(Workload(counts, population=1), reference.popularity(counts), users=None)
    return Problem(System(), traffic, catalog, table=PaymentTable(caches, payments))


def random_problem(rng, catalog, frames):
    """Payments that differ from cache to cache, and that float32 holds exactly."""
    caches = feasible_caches(catalog)
    payments = rng.integers(0, 1000, (frames, *caches.shape)).astype(float) * caches
    return problem_with(catalog, caches, payments, rng.integers(0, 9, (frames, 2, caches.shape[1])))


def frame_profit(problem, frame, previous, cached):
    catalog, table = problem.catalog, problem.table
    (row,) = np.flatnonzero((np.asarray(table.caches) == np.asarray(cached)).all(1))
    paid = np.asarray(table.payments, float)[frame, row]
    fixed = np.broadcast_to(catalog.load_cost, paid.shape)
    loaded = [n for n in range(len(paid)) if cached[n] and not previous[n]]
    return paid.sum() - sum(catalog.load_fraction * paid[n] + fixed[n] for n in loaded)


def total_profit(problem, caches):
    caches = np.asarray(caches)
    previous = [np.zeros_like(caches[0]), *caches[:-1]]
    return sum(frame_profit(problem, j, previous[j], caches[j]) for j in range(len(caches)))
