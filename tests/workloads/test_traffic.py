import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mecjax import InputError, System, sample_users
from mecjax.model import UserDistribution
from mecjax.workloads import Measured, Workload, draw_traffic, estimated_popularity, training_frames

KEY = jax.random.key(0)
COUNTS = np.random.default_rng(0).integers(0, 5, (7, 2, 3))
COUNTS[2:4] = 0
draw = jax.jit(draw_traffic)


def test_popularity_is_that_of_the_two_frames_before():
    assert_allclose(jax.jit(estimated_popularity)(COUNTS), reference.popularity(COUNTS), 1e-6)


def test_sampled_users_follow_table_1():
    size, rng = 20_000, np.random.default_rng(1)
    users = jax.jit(sample_users)(KEY, np.zeros(size, int))
    gain = rng.exponential(size=size) / rng.uniform(100, 1000, size) ** 2
    expected = [
        8000 * rng.uniform(200, 1000, size),
        rng.uniform(800, 2000, size),
        rng.uniform(0.5e6, 4e6, size),
        rng.uniform(0.08, 0.2, size) * gain / 1e-10,
    ]
    for ours, theirs in zip(users.quantities, expected, strict=True):
        assert stats.ks_2samp(ours, theirs).pvalue > 1e-3
    assert np.abs(np.corrcoef(users.quantities) - np.eye(4)).max() < 0.03
    assert_allclose(np.mean(users.cycles), UserDistribution().mean_cycles, 0.01)


def test_a_trace_has_a_fresh_user_for_each_request_in_price_order():
    users = draw(KEY, Workload(COUNTS), System(cpu_range=(1e9, 2e9))).users
    cell = np.repeat(np.arange(COUNTS.size), COUNTS.ravel())
    assert_array_equal(users.program, cell % 3)
    assert_array_equal(np.lexsort((users.cpu_hz, cell)), np.arange(COUNTS.sum()))
    assert len(np.unique(users.cpu_hz)) == COUNTS.sum()
    assert ((users.cpu_hz >= 1e9) & (users.cpu_hz <= 2e9)).all()


def test_a_population_keeps_its_devices_and_shares_out_the_requests():
    users = jax.device_get(draw(KEY, Workload(COUNTS, 12)).users)
    program, active, cpu_hz = (
        x.reshape(14, 12) for x in (users.program, users.active, users.cpu_hz)
    )
    dealt = [np.bincount(row[kept], minlength=3) for row, kept in zip(program, active, strict=True)]
    assert_array_equal(dealt, COUNTS.reshape(14, 3))
    assert_array_equal(cpu_hz, [cpu_hz[0]] * 14)
    assert active.any(0).all()


@pytest.mark.parametrize("population", [None, 12])
def test_earlier_users_do_not_depend_on_later_frames(population):
    whole = draw(KEY, Workload(COUNTS, population)).users
    early = draw(KEY, Workload(COUNTS[:2], population)).users
    for start, full in zip(jax.tree.leaves(early), jax.tree.leaves(whole), strict=True):
        assert_allclose(start, full[: len(start)], 1e-6)


def test_measured_values_replace_sampled_ones_and_weights_scale_the_rest():
    counts = np.array([[[1, 0]], [[1, 2]]])
    measured = Measured(
        data_bits=np.array([9.0, 100, np.nan, 300]),
        cycles=np.array([9.0, 5000, 7000, np.nan]),
        cpu_hz=np.array([9.0, 1e9, 3e9, 2e9]),
    )
    workload = Workload(counts, task_weight=np.array([1.0, 1000]), measured=measured)
    traffic = jax.jit(lambda w: draw_traffic(KEY, w, frames=slice(1, None)))(workload)
    users = jax.device_get(traffic.users)
    assert_array_equal(traffic.popularity, [[1, 0]])
    assert_array_equal(users.cpu_hz, [1e9, 2e9, 3e9])
    assert_array_equal(users.data_bits[:2], [100, 300])
    assert_allclose(users.cycles[[0, 2]], [5000, 7000], 1e-6)
    assert 1.6e9 <= users.data_bits[2] <= 8e9
    assert 800 <= users.cycles_per_bit[1] <= 2000


def test_the_holdout_leaves_frames_on_both_sides():
    assert (training_frames(10, 0.4), training_frames(10, 0)) == (6, 10)
    for frames, holdout, cause in (1, 0.4, "to score"), (2, 0.9, "to train"), (5, 1, "below 1"):
        with pytest.raises(InputError, match=cause):
            training_frames(frames, holdout)
