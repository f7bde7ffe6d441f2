"""Means over seeds, with their 95% intervals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class Interval(NamedTuple):
    """A mean, and the half width of its 95% interval, which is NaN for a single sample."""

    mean: np.ndarray
    half_width: np.ndarray

    @property
    def low(self) -> np.ndarray:
        return self.mean - self.half_width

    @property
    def high(self) -> np.ndarray:
        return self.mean + self.half_width


def mean_interval(samples: ArrayLike, axis: int = 0) -> Interval:
    """The mean along `axis`, with Student's interval. Pass differences for a paired interval."""
    samples = np.asarray(samples, np.float64)
    count = samples.shape[axis]
    if count < 2:
        unknown = samples.sum(axis) * np.nan
        return Interval(samples.mean(axis) if count else unknown, unknown)
    error = samples.std(axis, ddof=1) / np.sqrt(count)
    return Interval(samples.mean(axis), stdtrit(count - 1, 0.975) * error)
