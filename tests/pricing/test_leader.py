import dataclasses
import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import Slot

from mecjax.pricing import Leader
from mecjax.pricing.leader_bound import bounds_between

INFORMATION = ["incomplete", "complete"]


def enumerated(slot):
    """The most that any choice of a user's threshold, or closing, for each program earns."""
    choices = [[1e9, *slot.candidates(n) * cached] for n, cached in enumerate(slot.cached)]
    prices = np.stack(np.meshgrid(*choices), -1).reshape(-1, len(choices))
    asked = prices[:, slot.program]
    accepts = asked <= slot.theta / np.array(slot.cpu_hz)
    if slot.information == "complete":
        offloaders = np.maximum(accepts.sum(1), 1)
    else:
        believed = np.interp(slot.theta / prices, slot.cpu_range, (0, 1))
        offloaders = 1 + (len(slot.program) - 1) * believed @ slot.popularity
    paid = (
        accepts[:, m] * asked[:, m] * slot.cycles(m) * slot.delta(m, offloaders) for m in slot.users
    )
    return np.max(sum(paid))


@pytest.mark.parametrize("information", INFORMATION)
def test_reaches_the_optimum_and_bounds_it(solve, slots, information):
    slots = [dataclasses.replace(slot, information=information) for slot in slots]
    results = solve(Leader(), slots)
    paid = np.array([result.payments.sum() for result in results])
    bound = np.array([result.upper_bound for result in results])
    optimum = np.array([enumerated(slot) for slot in slots])
    cpto = np.array([sum(slot.payments(slot.solve()[0])) for slot in slots])
    assert (paid >= cpto * (1 - 1e-6)).all() and paid.sum() > 1.02 * cpto.sum()
    assert (bound >= np.maximum(optimum, paid)).all()
    earning = optimum > 0
    assert not bound[~earning].any()
    gap = 1 - paid[earning] / optimum[earning]
    assert gap.min() > -1e-6 and gap.mean() < 1e-3 and gap.max() < 0.02
    assert np.mean(bound[earning] / optimum[earning]) < 1.002


@pytest.mark.parametrize("information", INFORMATION)
def test_matches_the_independent_optima(solve, expected_dir, information):
    cases = json.loads((expected_dir / "slots.json").read_text())
    cases = [case for case in cases if case["given"]["information"] == information]
    results = solve(Leader(), [Slot(**case["given"]) for case in cases])
    for case, result in zip(cases, results, strict=True):
        assert_allclose(result.payments.sum(), case["expected"]["leader_optimum"], 1e-5)
        assert result.upper_bound >= case["expected"]["leader_optimum"]


def test_a_closed_program_draws_nobody(solve, slots):
    closed_with_requests = 0
    for slot, result in zip(slots, solve(Leader(), slots), strict=True):
        highest = slot.theta / min([slot.cpu_range[0], *slot.cpu_hz])
        for n, price in enumerate(result.prices):
            if not slot.cached[n]:
                assert price == 0
            elif result.payments[n] == 0:
                assert highest < price < np.inf
                closed_with_requests += n in slot.program
    assert closed_with_requests


def test_the_payment_does_not_jump_with_the_edge_frequency(solve, slots):
    frequencies = np.geomspace(2e6, 2e8, 96)
    sweep = [dataclasses.replace(slots[30], cached=[True] * 4, edge_hz=hz) for hz in frequencies]
    results = solve(Leader(), sweep)
    assert len({tuple(result.prices) for result in results}) > 2
    # At any fixed prices, the payment rises with F and less than in proportion.
    growth = np.diff(np.log([result.payments.sum() for result in results]))
    assert (growth > 0).all() and (growth < np.diff(np.log(frequencies))).all()


def test_the_bound_is_the_peak_of_the_harmonic_mean():
    rng = np.random.default_rng(0)
    offloaders, tolls = np.cumsum(rng.uniform(0, 1, 200)), rng.uniform(0, 1, 200)
    relaxed = rng.uniform(1, 1.3, 200)
    share, width = np.linspace(0, 1, 2001)[:, None], np.diff(offloaders)
    left = relaxed[:-1] + tolls[:-1] * width * share
    right = relaxed[1:] - tolls[1:] * width * (1 - share)
    peak = np.max(1 / ((1 - share) / left + share / right), 0)
    assert (peak > np.maximum(relaxed[:-1], relaxed[1:]) + 1e-3).any()
    assert_allclose(jax.jit(bounds_between)(offloaders, tolls, relaxed), peak, 1e-5)
