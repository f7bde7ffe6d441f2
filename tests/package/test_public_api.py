"""What programs written against mecjax rely on."""

import inspect
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import mecjax

HERE = Path(__file__).parent
WRITER = runpy.run_path(str(HERE.parents[1] / "docs" / "write_api.py"))


def public_surface():
    for name, value in WRITER["public_names"]():
        yield name + WRITER["signature"](value)
        for member, each in WRITER["members"](value) if inspect.isclass(value) else ():
            yield f"{name}.{member}{WRITER['signature'](each)}"


def test_the_public_names_and_their_arguments_are_pinned():
    assert sorted(public_surface()) == (HERE / "public_api.txt").read_text("utf-8").splitlines()


def test_the_api_reference_is_current():
    assert WRITER["PAGE"].read_text(encoding="utf-8") == WRITER["page"]()


def test_every_top_level_name_resolves_and_no_other():
    assert all(getattr(mecjax, name) is not None for name in dir(mecjax))
    with pytest.raises(AttributeError, match="solve"):
        _ = mecjax.solve


def test_importing_sets_no_option_starts_no_backend_and_loads_no_table_library():
    script = """
import sys
import mecjax
assert "jax" not in sys.modules
import jax
from jax._src import xla_bridge
before = dict(jax.config.values)
mecjax.solve_slot, mecjax.pricing, mecjax.workloads, mecjax.caching.GNDRL, mecjax.caching.Adaptive
assert before.items() <= jax.config.values.items()
assert not xla_bridge.backends_are_initialized()
assert not {"matplotlib", "pyarrow", "pandas"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
