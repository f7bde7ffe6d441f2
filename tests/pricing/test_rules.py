"""What every rule must do."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from slots import batch

import mecjax
from mecjax.caching import Catalog, Problem, feasible_caches, play, tabulate
from mecjax.pricing import DPO, LP, SCAO, Leader
from mecjax.workloads import Workload, draw_traffic


def each(*rules):
    return pytest.mark.parametrize("rule", rules, ids=lambda rule: type(rule).__name__)


@each(SCAO(), DPO(), LP(), Leader())
def test_other_units_give_the_same_game(solve, slots, gigahertz_slots, rule):
    for scaled, usual in zip(solve(rule, gigahertz_slots), solve(rule, slots), strict=True):
        assert_allclose(4096 * scaled.prices, usual.prices, 1e-4)
        assert_allclose(4096 * scaled.payments, usual.payments, 1e-4)


# A swarm too small to converge agrees only if each program gets the same draws in both markets.
@each(SCAO(), DPO(particles=4, steps=3), LP(), Leader())
def test_the_table_agrees_with_play(quick_jit, rule):
    counts = np.random.default_rng(0).poisson([6, 3, 0.7], (7, 2, 3))
    catalog = Catalog(np.full(3, 50.0))
    caches = feasible_caches(catalog)

    def both(key):
        traffic = draw_traffic(key, Workload(counts))
        problem = Problem(mecjax.System(edge_hz=2e7), traffic, catalog, rule, key)
        return tabulate(problem, caches).table.payments, play(problem, caches).payments

    table, played = jax.device_get(quick_jit(both)(jax.random.key(0)))
    assert played.sum() > 0
    assert_allclose(table[np.arange(7), np.arange(7)], played, 1e-4)


@each(SCAO(), DPO(), LP(), Leader())
def test_lowers_for_accelerators_without_host_callbacks(slots, rule):
    solve = jax.jit(jax.vmap(lambda *slot: mecjax.solve_slot(*slot, pricing=rule)))
    exported = jax.export.export(solve, platforms=["cuda", "tpu"])(*batch(slots[:2], 5000))
    assert not re.search(r"custom_call @\w*callback", exported.mlir_module())
    assert not exported.ordered_effects + exported.unordered_effects


@each(SCAO(), Leader())
def test_the_accelerators_form_gives_the_same_payments(monkeypatch, quick_jit, solve, slots, rule):
    chosen = []

    def accelerator(*arguments, default, **others):
        chosen.append(default)
        return default(*arguments)

    expected = [result.payments for result in solve(rule, slots)[:8]]
    monkeypatch.setattr(jax.lax, "platform_dependent", accelerator)
    # No other test has this shape, so nothing traced before the patch is reused.
    payments = jax.vmap(lambda *slot: mecjax.solve_slot(*slot, pricing=rule).payments)
    assert_allclose(quick_jit(payments)(*batch(slots[:8], 7)), expected, 1e-4)
    assert chosen
