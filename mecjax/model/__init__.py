"""The system, its users, and how they answer prices."""

from mecjax.model.costs import UserCosts, user_costs
from mecjax.model.offloading import offloading_rules
from mecjax.model.priors import Empirical, LogNormal, Prior, Uniform
from mecjax.model.response import expected_offloaders, offload_response
from mecjax.model.sampling import UserDistribution, sample_users
from mecjax.model.system import System, Users

__all__ = [
    "Empirical",
    "LogNormal",
    "Prior",
    "System",
    "Uniform",
    "UserCosts",
    "UserDistribution",
    "Users",
    "expected_offloaders",
    "offload_response",
    "offloading_rules",
    "sample_users",
    "user_costs",
]
