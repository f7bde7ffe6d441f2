import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit
from slots import arguments

import mecjax
from mecjax.pricing import SCAO, Status, scao_roots


def papers_slope(price, thresholds, demand, temperature=1):
    sigmoid = expit((thresholds - price) / temperature)
    return np.sum(demand * sigmoid * (1 - price * (1 - sigmoid) / temperature))


def peaks(thresholds, demand):
    """Every local maximum of the smoothed payment, by a fine scan."""
    grid = np.linspace(1, 45, 200)
    rising = np.array([papers_slope(price, thresholds, demand) > 0 for price in grid])
    turns = np.flatnonzero(rising[:-1] & ~rising[1:])
    return [brentq(papers_slope, *grid[i : i + 2], (thresholds, demand)) for i in turns]


def random_demand(size, programs, temperature=1):
    rng = np.random.default_rng(size)
    program = rng.integers(programs + 1, size=size, dtype=np.int32)
    thresholds, cycles = 2e7 / rng.uniform(5e5, 4e6, size), rng.uniform(1e9, 9e9, size)
    demand = scao_roots.Demand(program, *map(np.float32, (thresholds, cycles, temperature)))
    return demand, [(thresholds[program == n], cycles[program == n]) for n in range(programs)]


@pytest.mark.parametrize(("programs", "temperature"), [(3, 1), (20, 2.5)])
def test_the_derivative_is_the_papers(programs, temperature):
    demand, groups = random_demand(90, programs, temperature)
    prices = np.random.default_rng(0).uniform(1, 40, (5, programs)).astype(np.float32)
    expected = [
        [papers_slope(price, *group, temperature) for price, group in zip(row, groups, strict=True)]
        for row in prices
    ]
    assert_allclose(jax.jit(scao_roots.Demand.slope)(demand, prices), expected, 1e-4, 1e5)


@pytest.mark.parametrize("size", [20, 20_000])
def test_takes_the_peak_that_truly_pays_most(quick_jit, size):
    demand, groups = random_demand(size, 3)
    highest = np.float32([thresholds.max() for thresholds, _ in groups])
    starts = np.geomspace(3, 40, 24, dtype=np.float32)[:, None]
    prices = quick_jit(scao_roots.Demand.best_root)(demand, starts, highest)[0]
    for price, (thresholds, cycles) in zip(prices, groups, strict=True):
        roots = peaks(thresholds, cycles)
        paid = [root * cycles[thresholds >= root].sum() for root in roots]
        assert_allclose(price, roots[np.argmax(paid)], 1e-5)


def test_a_converged_price_is_a_peak_at_the_offloaders_that_it_induces(solve, slots):
    results = solve(SCAO(), slots)
    assert np.mean([result.status == Status.CONVERGED for result in results]) > 0.8
    assert all(result.status <= Status.CYCLE for result in results)
    for slot, result in zip(slots[:40], results, strict=False):
        for n, price in enumerate(result.prices):
            users = [m for m in slot.users if slot.program[m] == n]
            if not (users and slot.cached[n]):
                assert price == 0
            elif result.status == Status.CONVERGED:
                offloaders = float(result.expected_offloaders)
                demand = np.array([slot.cycles(m) * slot.delta(m, offloaders) for m in users])
                roots = peaks(np.array(slot.candidates(n)), demand)
                assert np.isclose(price, roots, 2e-4).any()


def test_its_settings_are_used_and_checked(quick_jit, slots):
    slot = slots[1]
    given = (*arguments(slot)[:2], np.ones(4, bool), slot.popularity)
    solve = quick_jit(lambda *settings: mecjax.solve_slot(*given, pricing=SCAO(*settings)))
    threshold = slot.theta / slot.cpu_hz[0]
    # From far below and from far above, a cold sigmoid's peak is just under the one threshold.
    for start in 0.5, 1e4:
        assert 0.99 < solve(0.005, np.float32([start])).prices.max() / threshold < 1
    assert solve(0.0, np.float32([1])).status == Status.INVALID_INPUT
    with pytest.raises(mecjax.InputError, match="start points"):
        solve(1.0, np.float32([]))
