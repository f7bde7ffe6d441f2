"""Which programs to cache in each frame: payoffs, the environment, policies and the optimum."""

from mecjax.caching.adaptive import Adaptive, TrainedAdaptive
from mecjax.caching.catalog import Catalog, feasible_caches
from mecjax.caching.environment import EnvParams, EnvState
from mecjax.caching.fixed import Fixed
from mecjax.caching.ftpl import FTPL
from mecjax.caching.gndrl import GNDRL
from mecjax.caching.greedy import fill_greedily
from mecjax.caching.lfu import LFU
from mecjax.caching.lru import LRU
from mecjax.caching.optimum import hindsight_optimum
from mecjax.caching.outcome import Outcome, play
from mecjax.caching.policy import Learner, Observation, Policy, decide, fit
from mecjax.caching.posc import POSC, STSC
from mecjax.caching.problem import PaymentTable, Problem
from mecjax.caching.red_led import RedLed
from mecjax.caching.table import tabulate

__all__ = [
    "FTPL",
    "GNDRL",
    "LFU",
    "LRU",
    "POSC",
    "STSC",
    "Adaptive",
    "Catalog",
    "EnvParams",
    "EnvState",
    "Fixed",
    "Learner",
    "Observation",
    "Outcome",
    "PaymentTable",
    "Policy",
    "Problem",
    "RedLed",
    "TrainedAdaptive",
    "decide",
    "feasible_caches",
    "fill_greedily",
    "fit",
    "hindsight_optimum",
    "play",
    "tabulate",
]
