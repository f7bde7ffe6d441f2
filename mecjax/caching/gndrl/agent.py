"""The learner: it plays a period of steps, then takes as many gradient steps."""

import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jax.typing import ArrayLike

from mecjax.batching import in_blocks
from mecjax.caching.environment import EnvParams, EnvState
from mecjax.caching.gndrl.network import MAX_FRAME_INPUTS, QNetwork, features
from mecjax.caching.gndrl.replay import Replay, Transition
from mecjax.caching.policy import Observation
from mecjax.caching.problem import Problem
from mecjax.trees import pytree, static

Params = Any
ADAM = optax.scale_by_adam()


@pytree
class GNDRLState:
    params: Params
    optimizer: optax.OptState
    replay: Replay
    episode: EnvState
    reward_scale: jax.Array
    seed: jax.Array
    caches: jax.Array
    action_mask: jax.Array
    frames: jax.Array


@pytree
class GNDRL:
    """Game-nested deep reinforcement learning: a DQN whose actions are caches.

    It plays `target_period` steps ε-greedily, then takes as many Adam steps on minibatches from
    its replay buffer, toward the values of the network as it was before them. It sees the frame
    number, so on the frames that it trained on its score is in sample.

    Attributes:
        learning_rate: Adam's step size.
        discount: γ, from 0 to 1.
        epsilon_start: the chance of a random action at the first step.
        epsilon_end: that chance once it has stopped falling.
        exploration: the first share of the steps, over which ε falls linearly.
        annealing: the last share of the steps, over which the learning rate falls linearly to 0.
        penalty: ρ_c, the reward lost by each unit of excess size if not `masked`. Rewards are in
            units of the largest profit of a frame seen so far.
        steps: frames played, and gradient steps; rounded up to whole periods in every round.
        rounds: points of the learning curve.
        target_period: κ, the steps between copies to the target network; at most a round.
        batch_size: transitions in a minibatch.
        replay_size: transitions remembered; at least a period.
        hidden: the widths of the network's hidden layers.
        masked: whether only caches that fit are actions. False gives the paper's form, with 2^N
            outputs and a penalty; the caches that it finally decides on still fit.
    """

    learning_rate: ArrayLike = 1e-3
    discount: ArrayLike = 0.9
    epsilon_start: ArrayLike = 1.0
    epsilon_end: ArrayLike = 0.05
    exploration: ArrayLike = 0.8
    annealing: ArrayLike = 0.5
    penalty: ArrayLike = 0.02
    steps: int = static(default=20_000)
    rounds: int = static(default=40)
    target_period: int = static(default=100)
    batch_size: int = static(default=64)
    replay_size: int = static(default=20_000)
    hidden: tuple[int, ...] = static(default=(64, 64))
    masked: bool = static(default=True)

    needs_table: ClassVar[bool] = True

    def init(self, key: jax.Array, problem: Problem) -> GNDRLState:
        env = self._env(problem)
        network_key, seed_key = jax.random.split(key)
        episode = env.reset()
        params = self._network(env).init(network_key, _inputs(env, episode)[None])
        after, feedback = jax.eval_shape(env.step, episode, 0)
        like = Transition(episode, episode.held, feedback, after)
        return GNDRLState(
            params=params,
            optimizer=ADAM.init(params),
            replay=Replay.empty(like, max(min(self.replay_size, self._total), self._period)),
            episode=episode,
            reward_scale=jnp.zeros((), env.payments.dtype),
            seed=jax.random.bits(seed_key, (2,), jnp.uint32),
            caches=jnp.copy(env.caches),
            action_mask=env.action_mask,
            frames=jnp.asarray(env.frames, jnp.int32),
        )

    def train(self, state: GNDRLState, problem: Problem) -> tuple[GNDRLState, jax.Array]:
        env = self._env(problem)

        def period(state: GNDRLState, _: None) -> tuple[GNDRLState, None]:
            key = jax.random.wrap_key_data(state.seed, impl="threefry2x32")
            play_key, replay_key = jax.random.split(jax.random.fold_in(key, state.replay.seen))
            return self._learn(self._explore(state, env, play_key), env, replay_key), None

        state, _ = lax.scan(period, state, length=self._periods)
        return state, self._greedy_profit(state.params, env)

    def step(self, state: GNDRLState, observation: Observation) -> tuple[GNDRLState, jax.Array]:
        actions, programs = state.caches.shape
        width = len(state.params["params"]["layers_0"]["kernel"]) - 2 * programs
        inputs = features(
            observation.frame, observation.popularity, observation.cached, state.frames, width
        )
        values = QNetwork(self.hidden, actions).apply(state.params, inputs[None])[0]
        return state, state.caches[_best(values, state.action_mask)]

    @property
    def _period(self) -> int:
        return min(self.target_period, -(-self.steps // self.rounds))

    @property
    def _periods(self) -> int:
        return -(-self.steps // (self.rounds * self._period))

    @property
    def _total(self) -> int:
        return self.rounds * self._periods * self._period

    def _env(self, problem: Problem) -> EnvParams:
        return EnvParams.from_problem(problem, all_subsets=not self.masked)

    def _network(self, env: EnvParams) -> QNetwork:
        return QNetwork(self.hidden, len(env.caches))

    def _choices(self, env: EnvParams) -> jax.Array:
        return env.action_mask if self.masked else jnp.ones_like(env.action_mask)

    def _explore(self, state: GNDRLState, env: EnvParams, key: jax.Array) -> GNDRLState:
        choices, network = self._choices(env), self._network(env)
        progress = (state.replay.seen + jnp.arange(self._period)) / self._total
        left = jnp.where(progress < self.exploration, 1 - progress / self.exploration, 0)
        epsilon = self.epsilon_end + (self.epsilon_start - self.epsilon_end) * left
        coin_key, action_key = jax.random.split(key)
        explores = jax.random.uniform(coin_key, (self._period,), jnp.float32) < epsilon
        draws = jax.random.randint(action_key, (self._period,), 0, choices.sum(), jnp.int32)
        at_random = jnp.nonzero(choices, size=len(choices))[0][draws]

        def play(before: EnvState, luck: tuple[jax.Array, ...]) -> tuple[EnvState, Transition]:
            values = network.apply(state.params, _inputs(env, before)[None])[0]
            action = jnp.where(luck[0], luck[1], _best(values, choices)).astype(jnp.int32)
            after, feedback = env.step(before, action)
            start = jax.tree.map(lambda *x: jnp.where(feedback.done, *x), env.reset(), after)
            return start, Transition(before, action, feedback, after)

        episode, played = lax.scan(play, state.episode, (explores, at_random))
        scale = jnp.maximum(state.reward_scale, jnp.abs(played.feedback.profit).max())
        return dataclasses.replace(
            state, episode=episode, replay=state.replay.add(played), reward_scale=scale
        )

    def _learn(self, state: GNDRLState, env: EnvParams, key: jax.Array) -> GNDRLState:
        network = self._network(env)
        batches = state.replay.sample(key, (self._period, self.batch_size))
        scale = jnp.where(state.reward_scale == 0, 1, state.reward_scale)
        future = jnp.where(batches.feedback.done, 0, self._values(state.params, env, batches.after))
        targets = batches.feedback.reward(self.penalty, scale) + self.discount * future
        left = 1 - (state.replay.seen - self._period) / self._total
        rate = self.learning_rate * jnp.where(left < self.annealing, left / self.annealing, 1)
        inputs = jax.vmap(jax.vmap(lambda s: _inputs(env, s)))(batches.before)

        def descend(arguments: Any) -> Any:
            params, optimizer, rate, batches = arguments

            def loss(params: Any, inputs: Any, actions: Any, targets: Any) -> Any:
                return jnp.square(
                    network.apply(params, inputs, actions, method="chosen") - targets
                ).mean()

            def update(carry: Any, batch: Any) -> Any:
                params, optimizer = carry
                direction, optimizer = ADAM.update(jax.grad(loss)(params, *batch), optimizer)
                return (jax.tree.map(lambda p, d: p - rate * d, params, direction), optimizer), None

            return lax.scan(update, (params, optimizer), batches)[0]

        batches = inputs, batches.action, targets.astype(jnp.float32)
        params, optimizer = in_blocks(descend, 1)(
            (state.params, state.optimizer, rate.astype(jnp.float32), batches)
        )
        return dataclasses.replace(state, params=params, optimizer=optimizer)

    def _values(self, params: Params, env: EnvParams, states: EnvState) -> jax.Array:
        network, choices = self._network(env), self._choices(env)

        def best(states: EnvState) -> jax.Array:
            values = network.apply(params, jax.vmap(lambda s: _inputs(env, s))(states))
            return jnp.where(choices[None], values, -jnp.inf).max(1)

        frames, held = env.frames, len(env.caches) + 1
        if frames * held > states.frame.size:
            return lax.map(best, states)
        frame, action = jnp.divmod(jnp.arange(frames * held, dtype=jnp.int32), held)
        return best(EnvState(frame, action - 1)).reshape(frames, held)[
            states.frame, states.held + 1
        ]

    def _greedy_profit(self, params: Params, env: EnvParams) -> jax.Array:
        def play(state: EnvState, _: None) -> tuple[EnvState, jax.Array]:
            values = self._network(env).apply(params, _inputs(env, state)[None])[0]
            state, feedback = env.step(state, _best(values, env.action_mask))
            return state, jnp.where(jnp.isfinite(values).all(), feedback.profit, jnp.nan)

        return lax.scan(play, env.reset(), length=env.frames)[1].sum()


def _inputs(env: EnvParams, state: EnvState) -> jax.Array:
    return features(*env.observe(state), env.frames, min(env.frames, MAX_FRAME_INPUTS))


def _best(values: jax.Array, mask: jax.Array) -> jax.Array:
    return jnp.argmax(jnp.where(mask, values, -jnp.inf))
