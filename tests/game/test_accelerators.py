"""The game and the payment table lower for accelerators. Nothing here runs on one."""

import re

import jax
import numpy as np
import pytest

from mecjax import System, sample_users, solve_slot
from mecjax.caching import Catalog, Problem, feasible_caches, play, tabulate
from mecjax.workloads import Workload, draw_traffic

COUNTS = np.full((2, 2, 10), 37)
CATALOG = Catalog(np.full(10, 50.0))


def game(key):
    users = sample_users(key, np.arange(370) % 10)
    return solve_slot(System(), users, np.ones(10, bool), np.full(10, 0.1)).payments


def table(key):
    problem = Problem(System(), draw_traffic(key, Workload(COUNTS)), CATALOG)
    caches = feasible_caches(CATALOG)
    return tabulate(problem, caches).table.payments, play(problem, caches[:2]).profit


def lowered(function, platform):
    keys = jax.ShapeDtypeStruct((200,), jax.random.key(0).dtype)
    return jax.export.export(jax.jit(jax.vmap(function)), platforms=[platform])(keys).mlir_module()


def longest_counted_loop(module):
    constants, bounds = {}, []
    pattern = r"(%\w+) = stablehlo.constant dense<(\d+)>|cond \{\s+.*compare +LT, %\w+, (%\w+)"
    for name, value, bound in re.findall(pattern, module):
        constants[name] = value
        bounds += [int(constants.get(bound, 0))] if bound else []
    return max(bounds)


def adds_floats_by_scatter(module):
    bodies = re.findall(r'"stablehlo\.scatter".*?\(\{(.*?)\}\)', module, re.DOTALL)
    return any(re.search(r"stablehlo\.add .*tensor<f", body) for body in bodies)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.parametrize("function", [game, table])
def test_the_accelerator_form_is_parallel_and_deterministic(function, platform):
    module = lowered(function, platform)
    assert "callback" not in module
    assert "dot_general" not in module
    assert not adds_floats_by_scatter(module)
    assert longest_counted_loop(module) <= 32


def test_those_checks_tell_the_cpu_form_apart():
    module = lowered(game, "cpu")
    assert adds_floats_by_scatter(module)
    assert longest_counted_loop(module) == 370
