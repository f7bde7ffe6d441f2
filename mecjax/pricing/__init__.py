"""Pricing rules. Each takes a `Market` and returns a `Quote`."""

from mecjax.pricing.cpto import CPTO
from mecjax.pricing.iteration import iterate
from mecjax.pricing.ltsp import LTSP, Posted
from mecjax.pricing.market import Market, PricingRule, Quote, Status

__all__ = ["CPTO", "LTSP", "Market", "Posted", "PricingRule", "Quote", "Status", "iterate"]
