import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mecjax.pricing import LP


@pytest.mark.parametrize(("rule", "phi"), [(LP(), 3e-9), (LP(phi=1e-9), 1e-9)])
def test_the_price_is_phi_times_the_mean_task(solve, slots, rule, phi):
    for slot, result in zip(slots, solve(rule, slots), strict=True):
        tasks = [[slot.cycles(m) for m in slot.users if slot.program[m] == n] for n in range(4)]
        prices = [phi * np.mean(each or 0) for each in tasks] * np.array(slot.cached)
        assert_allclose(result.prices, prices, 1e-5)
        assert_allclose(result.payments, slot.payments(prices), 1e-5)


def test_phi_follows_the_scenarios_task_size(solve, slots):
    heavy = [dataclasses.replace(s, data_bits=[8 * x for x in s.data_bits]) for s in slots]
    scaled = solve(LP(mean_cycles=8 * LP().mean_cycles), heavy)
    for result, usual in zip(scaled, solve(LP(), slots), strict=True):
        assert_allclose(result.prices, usual.prices, 1e-6)
