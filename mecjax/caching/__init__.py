"""Which programs to cache in each frame: payoffs, the environment, policies and the optimum."""

from mecjax.caching.catalog import Catalog, feasible_caches
from mecjax.caching.greedy import fill_greedily
from mecjax.caching.outcome import Outcome, play
from mecjax.caching.policy import Learner, Observation, Policy, decide, fit
from mecjax.caching.posc import POSC, STSC
from mecjax.caching.problem import PaymentTable, Problem
from mecjax.caching.table import tabulate

__all__ = [
    "POSC",
    "STSC",
    "Catalog",
    "Learner",
    "Observation",
    "Outcome",
    "PaymentTable",
    "Policy",
    "Problem",
    "decide",
    "feasible_caches",
    "fill_greedily",
    "fit",
    "play",
    "tabulate",
]
