import dataclasses
import json
from pathlib import Path

import jax
import numpy as np
import pytest

from mecjax.caching import Adaptive, Catalog
from mecjax.caching.adaptive.history import History
from mecjax.caching.adaptive.trained import attend
from mecjax.errors import InputError
from mecjax.experiments.policy_file import load_policy, save_policy

# Trained on `Daily`. Never regenerate it: every later version must open it, and decide alike.
VERSION_1 = Path(__file__).with_name("adaptive-v1.json")
# A steady program, a rising one, one that recurs every third frame, and one that has ended.
COUNTS = np.array(
    [
        [9, 7, 8, 9, 6, 8, 9],
        [0, 0, 2, 6, 14, 20, 25],
        [0, 30, 0, 0, 28, 0, 0],
        [4, 5, 3, 4, 0, 0, 0],
    ]
).T[:, None]
WEIGHTS_IN_VERSION_1 = [
    [0.1921, 0.0648, 0.2413, 0.0797, 0.0842, 0.1315, 0.2064],
    [0.6071, 0.1885, 0.1570, 0.0267, 0.0031, 0.0046, 0.0128],
    [0.0407, 0.0411, 0.7450, 0.0249, 0.0374, 0.0268, 0.0842],
    [0.3576, 0.1701, 0.1503, 0.0380, 0.0415, 0.0834, 0.1593],
]


def test_a_file_of_version_1_means_what_it_meant():
    policy = load_policy(VERSION_1)

    @jax.jit
    def weights(counts):
        history = History.before(len(counts), counts, policy.memory)
        return attend(policy.params, history.features(), history.known)[:, : len(counts)]

    np.testing.assert_allclose(weights(COUNTS), WEIGHTS_IN_VERSION_1, atol=2e-4)
    cached = policy.next_cache(COUNTS, Catalog(np.full(4, 50.0)))
    assert cached.tolist() == [False, True, True, False]


def test_saving_and_loading_loses_nothing(tmp_path):
    policy = jax.tree.map(lambda x: np.asarray(x) * x.dtype.type(np.pi), load_policy(VERSION_1))
    save_policy(tmp_path / "new" / "policy.json", policy)
    loaded = load_policy(tmp_path / "new" / "policy.json")
    jax.tree.map(lambda a, b: np.testing.assert_array_equal(a, b, strict=True), policy, loaded)


def test_a_refused_save_keeps_the_old_file(tmp_path):
    path, policy = tmp_path / "policy.json", load_policy(VERSION_1)
    path.write_text("old")
    diverged = jax.tree.map(lambda x: np.full(x.shape, np.nan), policy.params)
    for wrong, message in [
        (dataclasses.replace(policy, params=diverged), "training has failed"),
        (jax.tree.map(lambda x: np.stack([x, x]), policy), "batch"),
        (Adaptive(), "state.policy"),
    ]:
        with pytest.raises(InputError, match=message):
            save_policy(path, wrong)
    with pytest.raises(InputError, match="cannot write"):
        save_policy(path / "below-a-file.json", policy)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2, "params": None}, "version 2.*upgrade"),
        ({"version": "1"}, "damaged: version"),
        ({"format": "other"}, "not a policy file"),
        ({"memory": 0}, "damaged: memory"),
        ({"horizon": [1, 2]}, "damaged: horizon must have shape"),
        ({"horizon": 0}, "damaged: horizon"),
        ({"earnings": {}}, "damaged: it has no 'information'"),
        ({"params": 7}, "damaged"),
    ],
)
def test_a_damaged_or_newer_file_gets_one_clear_message(tmp_path, change, message):
    path = tmp_path / "policy.json"
    path.write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(InputError, match=message):
        load_policy(path)


def test_a_missing_truncated_or_foreign_file_gets_one_clear_message(tmp_path):
    path = tmp_path / "policy.json"
    with pytest.raises(InputError, match="cannot read"):
        load_policy(path)
    for content in b"", VERSION_1.read_bytes()[:500], b"\x80\x04\x95", b"[]":
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a policy file"):
            load_policy(path)
