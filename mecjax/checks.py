"""Range checks for the fields of generators and policies, which may be traced."""

import math
import numbers

import jax
import numpy as np
from jax.typing import ArrayLike

from mecjax.errors import InputError


def check_size(name: str, size: int, least: int = 1) -> None:
    """Raise InputError unless `size` is a whole number of at least `least`."""
    if not isinstance(size, numbers.Integral) or size < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {size!r}")


def check_range(name: str, value: ArrayLike, low: float, high: float = math.inf) -> None:
    """Raise InputError unless `value` is finite and within the limits, or is traced."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return
    values = np.asarray(value, float)
    wrong = values[~(np.isfinite(values) & (low <= values) & (values <= high))]
    if wrong.size:
        limits = f"from {low:g} to {high:g}" if high < math.inf else f"finite and at least {low:g}"
        raise InputError(f"{name} must be {limits}, not {wrong[0]:g}")
