import dataclasses
import functools

import jax
import numpy as np
import pytest
from reference import random_slot
from slots import batch

import mecjax

BATCH, SIZE, PROGRAMS = 96, 50, 4


@pytest.fixture(scope="session")
def quick_jit():
    """`jax.jit` without the machine-code optimiser, which takes longer than these tests run."""
    return functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


@pytest.fixture(scope="session")
def solve(quick_jit):
    """Solves reference slots, all in one shape so that each rule compiles once."""

    @functools.partial(quick_jit, static_argnames="information")
    def solve_batch(rule, given, information):
        one = functools.partial(mecjax.solve_slot, pricing=rule, information=information)
        return jax.vmap(one)(*given)

    def widened(slot):
        spare = [0] * (PROGRAMS - len(slot.cached))
        cached = [bool(each) for each in slot.cached + spare]
        return dataclasses.replace(slot, cached=cached, popularity=slot.popularity + spare)

    def solve(rule, slots):
        given = batch([widened(slot) for slot in (slots * BATCH)[:BATCH]], SIZE)
        result = jax.device_get(solve_batch(rule, given, slots[0].information))
        return [jax.tree.map(lambda x, i=i: x[i], result) for i in range(len(slots))]

    return solve


@pytest.fixture(scope="session")
def slots():
    """From no user to 30, and from an idle edge to a jammed one."""
    rng = np.random.default_rng(0)
    slots = [
        random_slot(rng, i % 31, PROGRAMS, edge_hz=float(rng.choice([3e6, 2e7, 1e8, 5e8])))
        for i in range(BATCH)
    ]
    for slot in slots[::5]:
        slot.cpu_hz = [round(hz / 5e5) * 5e5 for hz in slot.cpu_hz]
    return slots


@pytest.fixture(scope="session")
def gigahertz_slots(slots):
    """The same games in other units: 1,024 times the frequencies, 1/4,096 of the prices."""
    return [
        dataclasses.replace(
            slot,
            cpu_hz=[1024 * hz for hz in slot.cpu_hz],
            cpu_range=tuple(1024 * hz for hz in slot.cpu_range),
            edge_hz=1024 * slot.edge_hz,
            bandwidth_hz=1024 * slot.bandwidth_hz,
            theta=slot.theta / 4,
        )
        for slot in slots
    ]
