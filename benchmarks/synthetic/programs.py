"""Kinds of program, each as its expected requests in every slot. No constant comes from a trace."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

Rng = np.random.Generator
Kind = Callable[[Rng, int], np.ndarray]


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def wander(rng: Rng, slots: int, timescale: float) -> np.ndarray:
    """A stationary AR(1) process of variance 1."""
    kept = np.exp(-1 / timescale)
    shocks = np.sqrt(1 - kept**2) * rng.normal(size=slots)
    return lfilter([1], [1, -kept], shocks, zi=[kept * rng.normal()])[0]


def spells(rng: Rng, slots: int, on: float, off: float) -> np.ndarray:
    """True and False in turn, for log-normal spells with these medians."""
    lengths = np.ceil(
        np.tile([on, off], slots) * rng.lognormal(0, rng.uniform(0.4, 1.4), 2 * slots)
    )
    edges = np.cumsum(lengths)
    return np.searchsorted(edges, np.arange(slots) + rng.uniform(0, edges[-1] - slots)) % 2 == 0


def run_shape(rng: Rng, length: float) -> np.ndarray:
    """One run of a batch job: tasks are submitted, placed, retried now and then, and end."""
    length = int(min(length, 5000)) + 1
    rate = np.zeros(length + 60)

    def spread(start: int, amount: float, over: float) -> None:
        share = np.exp(-np.arange(30) / over)
        rate[start : start + 30] += amount * share / share.sum()

    spread(0, 1, 0.2)
    spread(0, 1, log_uniform(rng, 0.2, 5))
    spread(length, rng.uniform(0.5, 1), log_uniform(rng, 0.2, 8))
    mood = rng.uniform(0, 1.2) * wander(rng, length, log_uniform(rng, 2, 60))
    trend = rng.choice([0, 0, -2, 1]) * np.linspace(-0.5, 0.5, length)
    rate[:length] += log_uniform(rng, 0.001, 0.2) * np.exp(mood + trend)
    return rate / 3


def placed(shape: np.ndarray, start: int, slots: int) -> np.ndarray:
    rate = np.zeros(slots)
    part = shape[max(-start, 0) : max(slots - start, 0)]
    rate[max(start, 0) : max(start, 0) + len(part)] = part
    return rate


def job(rng: Rng, slots: int) -> np.ndarray:
    """It runs once, perhaps from before the log begins."""
    shape = run_shape(rng, rng.lognormal(3, 1.6))
    return 120 * placed(shape, int(rng.integers(-slots // 3, slots)), slots)


def recurring_job(rng: Rng, slots: int) -> np.ndarray:
    """It runs on a timer, again as soon as it has ended, or at random."""
    gap = rng.choice([5, 10, 15, 20, 30, 60, 120]) if rng.random() < 0.5 else 0
    jitter = rng.choice([0, 0.03]) if gap else rng.choice([0.1, 0.3, 1])
    gap = gap or log_uniform(rng, 3, 150)
    runs = int(3 * slots / gap) + 3
    starts = (
        np.cumsum(gap * rng.lognormal(-(jitter**2) / 2, jitter, runs)) - rng.uniform(1, 2) * gap
    )
    starts = starts[(starts >= 0) & (starts < slots)].astype(int)
    sizes = rng.lognormal(0, rng.choice([0, 0.3, 1]), len(starts))
    shape = run_shape(rng, gap * log_uniform(rng, 0.05, 1))
    rate = np.convolve(np.bincount(starts, sizes, slots), shape)[:slots]
    return rate * np.sqrt(gap) * 3 * lifetime(rng, slots, 0.3)


def lifetime(rng: Rng, slots: int, mortality: float) -> np.ndarray:
    """1 throughout, or with probability `mortality` only for long spells."""
    if rng.random() > mortality:
        return np.ones(slots)
    return spells(rng, slots, log_uniform(rng, 40, 600), log_uniform(rng, 20, 600)).astype(float)


def service(rng: Rng, slots: int) -> np.ndarray:
    """A level that wanders slowly and quickly, and may jump, pause or spike."""
    level = log_uniform(rng, 0.03, 1) * wander(rng, slots, log_uniform(rng, 20, 600))
    level += log_uniform(rng, 0.03, 0.9) * wander(rng, slots, log_uniform(rng, 0.5, 15))
    if rng.random() < 0.3:
        level += rng.normal() * spells(rng, slots, *rng.uniform(30, 400, 2))
    rate = np.exp(level) * lifetime(rng, slots, 0.3)
    if rng.random() < 0.3:
        rate *= 1 + (rng.random(slots) < log_uniform(rng, 0.003, 0.05)) * rng.lognormal(2, 1, slots)
    return rate


def flapping(rng: Rng, slots: int) -> np.ndarray:
    """A service that is busy in spells, such as a job whose tasks keep crashing."""
    busy = spells(rng, slots, log_uniform(rng, 2, 100), log_uniform(rng, 5, 200))
    return 2 * service(rng, slots) * np.where(busy, 1, rng.choice([0, 0.03, 0.2]))


def clustered(rng: Rng, slots: int) -> np.ndarray:
    """Bursts of any size, which come in clusters."""
    chance = log_uniform(rng, 0.01, 0.4)
    mood = np.exp(rng.uniform(0, 1.5) * wander(rng, slots, log_uniform(rng, 3, 100)))
    sizes = rng.lognormal(0, rng.uniform(0.3, 1.5), slots)
    bursts = (rng.random(slots) < chance * mood / mood.mean()) * sizes / chance**0.7
    kept = rng.uniform(0, 0.7)
    return lfilter([1 - kept], [1, -kept], bursts) * lifetime(rng, slots, 0.3)


def function(rng: Rng, slots: int) -> np.ndarray:
    """Calls that follow the time of day, some of them on a timer."""
    time = np.arange(slots)
    level = log_uniform(rng, 0.01, 0.5) * wander(rng, slots, log_uniform(rng, 3, 300))
    rate = np.exp(level + rng.uniform(0, 0.8) * np.cos(2 * np.pi * (time / 1440 + rng.random())))
    if rng.random() < 0.3:
        period = rng.choice([2, 5, 10, 15, 30, 60])
        share = rng.choice([0.2, 0.5, 1])
        rate *= 1 - share + share * period * (time % period == rng.integers(period))
    return rate * lifetime(rng, slots, 0.1)


def cyclic(rng: Rng, slots: int, period: float) -> np.ndarray:
    """A service with a short day, which peaks at its own hour."""
    swing = rng.uniform(0.3, 2) * np.cos(2 * np.pi * (np.arange(slots) / period + rng.random()))
    return np.exp(swing + log_uniform(rng, 0.01, 0.5) * wander(rng, slots, 100))
