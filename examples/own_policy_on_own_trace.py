"""A caching policy of one's own, scored out of sample on a request log."""

import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import mecjax
from mecjax.caching import Observation, Problem, fill_greedily


@mecjax.pytree
class Sticky:
    """Cache the most requested programs so far, with a bonus for those that are loaded."""

    bonus: float = 0.2

    def init(self, key: jax.Array, problem: Problem) -> jax.Array:
        return jnp.zeros(problem.counts.shape[2])

    def step(self, seen: jax.Array, observation: Observation) -> tuple[jax.Array, jax.Array]:
        seen += observation.requests.sum(0)
        merit = seen * (1 + self.bonus * observation.cached)
        return seen, fill_greedily(observation.catalog, merit)


with tempfile.TemporaryDirectory() as folder:
    # A made-up hour stands in for your log.
    rng, log = np.random.default_rng(0), Path(folder, "requests.csv")
    services = rng.choice(["ocr", "speech", "maps", "video"], 2000, p=[0.4, 0.25, 0.2, 0.15])
    rows = (f"{rng.uniform(0, 3600):.1f},{service}\n" for service in services)
    log.write_text("time_s,service\n" + "".join(rows))
    results = mecjax.run(
        trace=log, holdout=0.4, seeds=4, policies={"sticky": Sticky(), "posc": "posc"}
    )

for row in results.summary().to_pylist():
    print(f"{row['policy']}: profit {row['profit']:.3g}")
