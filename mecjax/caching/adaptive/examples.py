"""What the network learns from, in pretraining and on a user's problem alike."""

from typing import Any

import jax
import jax.numpy as jnp

from mecjax.caching.adaptive.evidence import Evidence, gather_evidence
from mecjax.caching.adaptive.history import History
from mecjax.caching.adaptive.network import forecast
from mecjax.caching.catalog import Catalog
from mecjax.caching.earnings import Earnings
from mecjax.trees import pytree

# The weighted mean is also fitted uncorrected, as its weights pick the imagined frames.
UNCORRECTED_SHARE = 0.2


@pytree
class Examples:
    """E programs at the start of a frame, and what they then earned.

    Attributes:
        evidence: their pasts.
        earned: [E] their worth in that frame.
    """

    evidence: Evidence
    earned: jax.Array

    def losses(self, params: Any) -> jax.Array:
        """[E] Poisson's deviance: it is least at the mean, and a burst cannot blow up its slope."""

        def deviance(expected: jax.Array) -> jax.Array:
            return expected - self.earned - self.earned * jnp.log(expected / self.earned)

        result = forecast(params, self.evidence)
        uncorrected = (result.weights * self.evidence.worth).sum(1)
        return deviance(result.worth) + UNCORRECTED_SHARE * deviance(uncorrected)


def frame_examples(
    key: jax.Array,
    history: History,
    counts: jax.Array,
    earnings: Earnings,
    catalog: Catalog,
    most: int,
) -> Examples:
    """The frame of [T, N] `counts` that follows `history`, for at `most` this many programs.

    They are drawn by their past worth, as only the leading programs contend for the cache.
    """
    evidence = gather_evidence(history, earnings, catalog)
    examples = Examples(evidence, history.worth(earnings, catalog, counts[None])[0])
    if counts.shape[1] <= most:
        return examples
    merit = evidence.usual_worth + evidence.worth[:, :2].mean(1)
    luck = jax.random.gumbel(key, merit.shape, jnp.float32).astype(merit.dtype)
    _, chosen = jax.lax.top_k(jnp.log(merit) + luck, most)
    return jax.tree.map(lambda x: x[chosen], examples)
