import jax
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from reference import random_slot
from slots import arguments, padded

import mecjax
from mecjax.model import offloading_rules


def test_each_rules_proportions_and_costs():
    slot = random_slot(np.random.default_rng(0), 400, 3, cached=[True, False, True])
    system, users, cached, _ = arguments(slot)
    users, prices = padded(users, 410), np.float32([9, 0, 12])
    threshold = np.float32(slot.offload(prices) + [0] * 10)
    rules = jax.jit(offloading_rules)(jax.random.key(0), users, cached, threshold)
    rules = jax.device_get(rules)
    served = np.pad(cached[slot.program], (0, 10))
    assert_array_equal(rules["TO"], threshold)
    assert_array_equal(rules["CO"], served)
    assert_array_equal(rules["LC"], 0)
    assert_array_equal(rules["RO"] > 0, served)
    assert_allclose(
        np.quantile(rules["RO"][served], [0, 0.25, 0.5, 1]), [0, 0.25, 0.5, 1], atol=0.08
    )
    for shares in rules.values():
        costs = jax.jit(mecjax.user_costs)(system, users, prices, shares).total
        real = np.count_nonzero(shares)
        expected = [slot.cost(m, float(shares[m]), prices, real) for m in slot.users]
        assert_allclose(costs, expected + [0] * 10, 1e-5)
