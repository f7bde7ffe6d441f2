"""Whole logs: a crowd of programs of several kinds, of which the most requested are kept."""

import functools
from typing import Any

import jax
import numpy as np

from benchmarks.synthetic import programs as kinds
from benchmarks.synthetic.programs import Kind, Rng, log_uniform
from mecjax.workloads import Bursts, Drift, Turnover

FRAMES, TRAINING_FRAMES, SLOTS, PROGRAMS = 100, 60, 6, 15
# The most programs of each kind. A log draws its own numbers, from a tenth of these up.
CROWDS: dict[str, dict[Kind, int]] = {
    "jobs": {kinds.job: 600, kinds.service: 15, kinds.flapping: 15, kinds.clustered: 15},
    "pipelines": {
        kinds.job: 200,
        kinds.recurring_job: 60,
        kinds.service: 15,
        kinds.flapping: 10,
        kinds.clustered: 20,
    },
    "bursts": {kinds.clustered: 60, kinds.flapping: 40, kinds.recurring_job: 20},
    "services": {kinds.service: 100, kinds.flapping: 15},
    "functions": {kinds.function: 150, kinds.flapping: 10, kinds.clustered: 10},
    "cycles": {kinds.service: 10},
}
FAMILIES = (*CROWDS, "generators")
MOST_IN_A_SLOT = 20_000

generate = jax.jit(lambda generator, seed: generator(jax.random.key(seed)).counts)


def draw_log(family: str, seed: int) -> np.ndarray:
    """[FRAMES, SLOTS, PROGRAMS] requests of the programs most requested in the training frames."""
    rng = np.random.default_rng([FAMILIES.index(family), seed])
    if family == "generators":
        counts = generated(rng).reshape(-1, PROGRAMS).T
    else:
        counts = requests(rng, crowd_rates(rng, family))
    kept = np.argsort(-counts[:, : TRAINING_FRAMES * SLOTS].sum(1), kind="stable")[:PROGRAMS]
    return counts[kept].T.reshape(FRAMES, SLOTS, PROGRAMS).astype(np.int32)


def generated(rng: Rng) -> np.ndarray:
    """One of the package's own generators. `Daily` is left out, as the cyclic test uses it."""
    shared: dict[str, Any] = {"frames": FRAMES, "slots": SLOTS, "programs": PROGRAMS, "users": 500}
    shared |= {"exponent": rng.uniform(0.2, 1.4), "activity": log_uniform(rng, 0.05, 1)}
    spell, gap = log_uniform(rng, 1, 10), log_uniform(rng, 2, 40)
    generators = [
        Drift(amplitude=rng.uniform(0, 1.5), timescale=gap, **shared),
        Bursts(height=log_uniform(rng, 2, 30), length=spell, gap=2 * gap, **shared),
        Turnover(lifetime=4 * spell, gap=gap, **shared),
    ]
    return np.asarray(generate(generators[rng.integers(3)], rng.integers(2**31)))


def crowd_rates(rng: Rng, family: str) -> np.ndarray:
    """[programs, slots] expected requests of a family's busiest programs."""
    members = dict(CROWDS[family])
    if family == "cycles":
        members[functools.partial(kinds.cyclic, period=SLOTS * log_uniform(rng, 3, 40))] = 60
    rates = np.concatenate([crowd(rng, kind, most) for kind, most in members.items()])
    while len(rates) < PROGRAMS:
        rates = np.concatenate([rates, crowd(rng, kinds.service, PROGRAMS)])
    busiest = np.argsort(-rates[:, : TRAINING_FRAMES * SLOTS].sum(1))[: 2 * PROGRAMS]
    rates = rates[busiest]
    if rng.random() < 0.3:  # Upsets that hit many programs at once.
        upset = (rng.random(rates.shape[1]) < 0.02) * rng.lognormal(1, 1, rates.shape[1])
        rates = rates * (1 + upset * (rng.random((len(rates), 1)) < 0.5))
    total = log_uniform(rng, 20, 1000) * (5 if family == "functions" else 1)
    rates = rates * total / rates[:PROGRAMS, : TRAINING_FRAMES * SLOTS].sum(0).mean()
    return np.minimum(rates, MOST_IN_A_SLOT)


def requests(rng: Rng, rates: np.ndarray) -> np.ndarray:
    """Counts about [programs, slots] `rates`: from clockwork, through Poisson's, to clumps."""
    each = len(rates), 1
    steadiness = log_uniform(rng, 2, 1000) * rng.lognormal(0, 1, each)
    clump = rng.integers(1, rng.choice([2, 2, 5]), each)
    counts = clump * rng.poisson(rates * rng.gamma(steadiness, 1 / steadiness, rates.shape) / clump)
    return np.where(rng.random(each) < rng.choice([0, 0, 0.3]), np.round(rates), counts)


def crowd(rng: Rng, kind: Kind, most: int) -> np.ndarray:
    """[programs, slots] rates of one kind of program, with heavy-tailed sizes."""
    number = int(np.ceil(log_uniform(rng, most / 10, most)))
    sizes = np.minimum(1 + rng.pareto(rng.uniform(0.9, 2.5), number), 200) * rng.lognormal(0, 0.8)
    return np.array([size * kind(rng, FRAMES * SLOTS) for size in sizes])
