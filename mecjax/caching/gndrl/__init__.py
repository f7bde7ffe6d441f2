"""GNDRL: deep Q-learning of caches, with the pricing game nested in each reward."""

from mecjax.caching.gndrl.agent import GNDRL

__all__ = ["GNDRL"]
