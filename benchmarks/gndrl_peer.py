"""Stable-Baselines3's DQN on a payment table, each learner in a process of its own."""

import multiprocessing
import time
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np


@dataclass(frozen=True)
class Task:
    """The decision process, and the settings that both learners share."""

    caches: np.ndarray
    payments: np.ndarray
    popularity: np.ndarray
    load_fraction: float
    hidden: tuple[int, ...]
    settings: dict[str, Any]


@dataclass(frozen=True)
class Layout:
    """One way to use the cores."""

    processes: int
    threads: int
    envs: int


class TableEnv(gymnasium.Env):
    """The caching environment in plain NumPy, which costs the peer less than a wrapper would."""

    def __init__(self, task: Task) -> None:
        self.task, self.scale = task, task.payments.sum(2).max()
        frames, actions, programs = task.payments.shape
        known = np.hstack([np.eye(frames), task.popularity]).astype(np.float32)
        self.known = np.vstack([known, known[-1:]])
        self.action_space = gymnasium.spaces.Discrete(actions)
        self.observation_space = gymnasium.spaces.Box(0, 1, (frames + 2 * programs,))

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict]:
        self.frame, self.cached = 0, np.zeros_like(self.task.caches[0])
        return np.append(self.known[0], self.cached), {}

    def step(self, action: int) -> tuple[np.ndarray, float, bool, bool, dict]:
        cached, paid = self.task.caches[action], self.task.payments[self.frame, action]
        profit = paid.sum() - self.task.load_fraction * paid[cached & ~self.cached].sum()
        self.frame, self.cached = self.frame + 1, cached
        done = self.frame == len(self.task.payments)
        return np.append(self.known[self.frame], cached), profit / self.scale, done, False, {}


def train(task: Task, layout: Layout, steps: int, start: Any) -> tuple[float, int]:
    """Seconds that one learner takes for `steps`, and the number of its weights."""
    import torch
    from stable_baselines3 import DQN
    from stable_baselines3.common.vec_env import DummyVecEnv

    torch.set_num_threads(layout.threads)
    torch.set_flush_denormal(True)  # As XLA does; the moments of idle weights decay into them.
    period = task.settings["target_update_interval"]
    learner = DQN(
        "MlpPolicy",
        DummyVecEnv([lambda: TableEnv(task)] * layout.envs),
        learning_starts=0,
        train_freq=period // layout.envs,
        gradient_steps=period,
        policy_kwargs={"net_arch": list(task.hidden), "optimizer_kwargs": {"fused": True}},
        device="cpu",
        **task.settings,
    )
    learner.learn(period)
    start.wait(timeout=300)
    began, updates = time.perf_counter(), learner._n_updates
    learner.learn(steps)
    seconds = time.perf_counter() - began
    assert learner._n_updates - updates == steps, "the peer must take one update a step"
    return seconds, sum(weights.numel() for weights in learner.q_net.parameters())


def steps_per_second(task: Task, layout: Layout, steps: int) -> tuple[float, int]:
    """The summed rate of learners that start together, and the number of weights of each."""
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, context.Pool(layout.processes) as pool:
        job = task, layout, steps, manager.Barrier(layout.processes)
        results = pool.starmap(train, [job] * layout.processes, chunksize=1)
    return sum(steps / seconds for seconds, _ in results), results[0][1]
