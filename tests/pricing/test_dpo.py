import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from slots import arguments

import mecjax
from mecjax.pricing import DPO, Status


def test_a_full_swarm_nearly_matches_cpto(solve, slots):
    shares = []
    for slot, result in zip(slots, solve(DPO(), slots), strict=True):
        assert result.status <= Status.CYCLE
        for n, price in enumerate(result.prices):
            assert np.isclose(price, slot.candidates(n) * slot.cached[n] or 0, 1e-4).any()
        if cpto := sum(slot.payments(slot.solve()[0])):
            shares.append(result.payments.sum() / cpto)
    assert 0.995 < np.mean(shares) < 1.005 and np.isclose(np.median(shares), 1, 1e-5)


def test_the_key_decides_a_small_swarms_prices(quick_jit, slots):
    given = (*arguments(slots[29])[:2], np.ones(4, bool), slots[29].popularity)
    solve = jax.vmap(lambda key: mecjax.solve_slot(*given, pricing=DPO(3, 2), key=key).prices)
    first, other, again = quick_jit(solve)(jax.vmap(jax.random.key)(np.array([0, 1, 0])))
    assert_allclose(first, again, 0)
    assert not np.allclose(first, other)


def test_an_empty_swarm_is_refused(slots):
    with pytest.raises(mecjax.InputError, match="at least 1 particle"):
        mecjax.solve_slot(*arguments(slots[5]), pricing=DPO(particles=0))
