"""Everything that decides what a sequence of caches earns."""

import jax
import jax.numpy as jnp

from mecjax.caching.catalog import Catalog
from mecjax.model.system import System
from mecjax.pricing.cpto import CPTO
from mecjax.pricing.market import Information, PricingRule
from mecjax.trees import pytree, static
from mecjax.workloads.traffic import Traffic


@pytree
class PaymentTable:
    """The paper's reward buffer, without its flaw: payments do not depend on the previous cache.

    Attributes:
        caches: [C, N] the caches that were priced.
        payments: [J, C, N] by frame, cache and program.
    """

    caches: jax.Array
    payments: jax.Array


@pytree
class Problem:
    """A caching problem over J frames.

    Attributes:
        system: the base station and the prior.
        traffic: the users of every slot.
        catalog: sizes, capacity and caching costs.
        pricing: the rule that prices each slot.
        key: randomness for a rule that needs it; every slot gets the same.
        table: see `tabulate`; GNDRL and the hindsight optimum need it.
        information: "incomplete" or "complete".
    """

    system: System
    traffic: Traffic
    catalog: Catalog
    pricing: PricingRule = CPTO()
    key: jax.Array | None = None
    table: PaymentTable | None = None
    information: Information = static(default="incomplete")

    @property
    def counts(self) -> jax.Array:
        """[J, T, N] requests by frame, slot and program."""
        return jnp.asarray(self.traffic.workload.counts, jnp.int32)
