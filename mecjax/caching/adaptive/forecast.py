"""From weights on past frames to what each program may earn in the next."""

import dataclasses

import jax
import jax.numpy as jnp

from mecjax.caching.adaptive.history import History
from mecjax.caching.catalog import Catalog
from mecjax.caching.earnings import Earnings
from mecjax.caching.earnings_search import Prospects

IMAGINED_FRAMES = 16
# Every program is taken to earn this many requests' worth more in a slot, so that free room goes
# to the most valuable ones even before the first request.
HOPE = 0.01
# A forecast that rests on a single frame is divided by about 1 + WARINESS.
WARINESS = 2


def hopeful_income(earnings: Earnings, counts: jax.Array) -> jax.Array:
    return earnings.uncrowded(counts) + HOPE * earnings.task_weight[None, None]


def worth(earnings: Earnings, history: History, catalog: Catalog, counts: jax.Array) -> jax.Array:
    """[N, J] what each program would earn in the frame to come, with [J, T, N] `counts` for it.

    The rest is held at the present: the popularity, and the other programs' requests. A share of
    those keeps it company in the cache: more than their share of the room, as caches hold the
    busier programs. In `unit`s.
    """
    sizes, popularity = jnp.asarray(catalog.sizes, float), history.popularity
    company = jnp.clip((catalog.capacity - sizes) / sizes.sum(), 0, 1) ** 0.5
    # In whole numbers, as a difference of means can round to less than 0.
    recent, slots = history.counts[:2].sum((0, 1)), 2 * history.counts.shape[1]
    others = (recent.sum() - recent).astype(float)[None, None] / slots
    requests = counts.astype(float)
    if earnings.information == "complete":
        load = requests + company[None, None] * others
    else:
        load = (requests + others) * (popularity + company * (1 - popularity))[None, None]
    return (hopeful_income(earnings, counts) / earnings.slowdown(load)).sum(1).T


def wary_mean(values: jax.Array, weights: jax.Array) -> jax.Array:
    """[N] the weighted means of [N, H] `values`, lowered where their standard error is large.

    The best of many uncertain forecasts is most likely one that errs upwards.
    """
    mean = (weights * values).sum(1)
    relative_variance = ((weights * (values / mean[:, None] - 1)) ** 2).sum(1)
    return mean / (1 + WARINESS * relative_variance)


def imagine(
    earnings: Earnings, history: History, catalog: Catalog, weights: jax.Array
) -> Prospects:
    """Equally likely next frames, in which each program repeats a past frame of its own.

    The frames are evenly spaced quantiles of the [N, H] `weights`, so programs with like weights
    repeat the same frames and keep their correlation. Loading is free so far.
    """
    quantiles = (jnp.arange(IMAGINED_FRAMES) + 0.5) / IMAGINED_FRAMES
    frames = (jnp.cumsum(weights, 1)[None] < quantiles[:, None, None]).sum(2, jnp.int32)
    counts = jnp.take_along_axis(history.counts, frames[:, None], 0, mode="clip")
    past = worth(earnings, history, catalog, history.counts)
    # Quantiles miss or overstate a rare burst, so each program is scaled to its forecast.
    scale = wary_mean(past, weights) / jnp.take_along_axis(past, frames.T, 1, mode="clip").sum(1)
    income = hopeful_income(earnings, counts) * scale[None, None]
    loads = earnings.loads(counts, history.popularity[None])
    programs = len(weights)
    return Prospects(
        earnings,
        catalog,
        income.reshape(-1, programs),
        loads.reshape(-1, programs),
        jnp.zeros(programs),
    )


def with_loading(prospects: Prospects, cached: jax.Array, horizon: jax.Array) -> Prospects:
    """Charge each program that is not `cached` its loading, spread over `horizon` frames."""
    catalog, share = prospects.catalog, jnp.where(cached, 0, 1 / horizon)
    income = prospects.income * (1 - share * catalog.load_fraction)[None]
    cost = share * catalog.load_costs(jnp.zeros_like(share)) / prospects.earnings.unit
    return dataclasses.replace(prospects, income=income, cost=cost)
