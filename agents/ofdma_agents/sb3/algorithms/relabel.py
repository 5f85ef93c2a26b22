"""The algorithm that trains `PricedPolicy`. option_network.py defines its terms."""

from typing import Any, NamedTuple

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import GymEnv, Schedule

from ofdma_agents.base.envs import simulation_of
from ofdma_agents.sb3.algorithms.plain_algorithm import PlainAlgorithm
from ofdma_agents.sb3.algorithms.replay import Replay
from ofdma_agents.sb3.policies.option_network import HIGHEST_BARGAIN, LOWEST_BARGAIN
from ofdma_agents.sb3.policies.priced import Trial
from ofdma_gym import checks

_REACH = 1.0  # nats by which a lesson's price may differ from the one that was played
_CLEAR_LOSS = 0.1  # of the peak
_STEP = 1.1  # the factor by which a lesson changes a power that was too far from its best


class Lessons(NamedTuple):
    """What the network should say of some options. Each field has a row for each."""

    traits: torch.Tensor
    bargain: torch.Tensor
    surplus: torch.Tensor
    level: torch.Tensor
    side: torch.Tensor  # 0 where `level` is exact, 1 where it is the least that is right, and −1 where the most


def lessons_from(trial: Trial, utility: torch.Tensor, slope: torch.Tensor) -> Lessons:
    """`utility` is what each subchannel earned, and `slope` is the slope of that in the log of its power."""
    earned, returned = (one * (-trial.log_peak).exp() for one in (utility, slope))
    played = trial.bargain.clamp(LOWEST_BARGAIN, HIGHEST_BARGAIN)
    # A power is the best one at the price that equals its marginal utility, unless it is under a code's threshold.
    fitting = trial.received.log() - returned.clamp(min=1e-30).log()
    is_starved = (earned <= returned) | (earned.abs() < 1e-6)
    bargain = torch.where(is_starved, played, fitting.clamp(played - _REACH, played + _REACH))
    side = torch.where(is_starved, 1.0, (bargain - fitting).sign())
    surplus = earned - trial.received * (-bargain).exp()
    fields = trial.traits, bargain, surplus, (trial.received * _STEP**side).log1p(), side
    return Lessons(*(field[trial.is_used] for field in fields))


class Relabel(PlainAlgorithm):
    """Learn from each subchannel's utility and its slope, as if the price of power had been the one that suits them.

    Whatever power a subchannel was given, there is a price at which that power was the best: its marginal utility. So
    every subchannel that is used is an exact example of what to do at some price, and learning is a regression.

    Args:
        policy: `PricedPolicy`.
        env: an `OFDMAVecEnv` of the slot task.
        learning_rate: a number, or a function of the share of the run that is left. Let it fall to 0.
        buffer_size: how many of the latest subchannels are kept to learn from.
        batch_size: subchannels for each gradient step.
        gradient_steps: after each step of the envs.
    """

    def __init__(
        self,
        policy: Any,
        env: GymEnv | None,
        learning_rate: float | Schedule = 1e-2,
        buffer_size: int = 50_000,
        batch_size: int = 1024,
        gradient_steps: int = 12,
        **options: Any,
    ) -> None:
        self.buffer_size = checks.integer("buffer_size", buffer_size, 1, 2**31)
        self.batch_size = checks.integer("batch_size", batch_size, 1, 2**31)
        self.gradient_steps = checks.integer("gradient_steps", gradient_steps, 1, 2**31)
        super().__init__(policy, env, learning_rate, **options)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_lessons"]

    def _prepare(self, is_new: bool) -> None:
        if not hasattr(self.env, "link_results") or not hasattr(self.policy, "attempt"):
            raise ValueError("Relabel trains a PricedPolicy, in an OFDMAVecEnv")
        if simulation_of(self.env).settings.reward != "expected":
            raise ValueError("relabel learns from expected utilities: for another reward, use --policy shared")
        if not hasattr(self, "_lessons"):  # they are kept from one `learn` to the next, as a replay buffer is
            self._lessons = Replay(self.buffer_size)

    def _play(self, callback: BaseCallback) -> None:
        env: Any = self.env
        self.policy.read_table(simulation_of(env).link.prior.model)
        with torch.no_grad():
            trial = self.policy.attempt(self._tensor(self._last_obs), explores=True)
        self._step(trial.actions, callback)
        self._lessons.add(lessons_from(trial, *map(self._tensor, env.link_results())))

    def _update(self) -> None:
        for _ in range(self.gradient_steps):
            self.policy.optimizer.zero_grad()
            self._loss().backward()
            self.policy.optimizer.step()

    def _loss(self) -> torch.Tensor:
        """Absolute errors, so that the few lessons that are only rough do not blur the exact ones."""
        network, lessons = self.policy.network, Lessons(*self._lessons.sample(self.batch_size))
        surplus, level = network(network.from_traits(lessons.traits), lessons.bargain)
        # Of an option that loses, it is enough to know that it clearly does.
        too_hopeful = (surplus - lessons.surplus.clamp(min=-_CLEAR_LOSS)).relu()
        surplus_error = torch.where(lessons.surplus > 0, (surplus - lessons.surplus).abs(), too_hopeful)
        excess = level - lessons.level
        # Too little power is the worse error, since a code fails under its threshold.
        level_error = excess.relu() * (lessons.side <= 0) + 2 * (-excess).relu() * (lessons.side >= 0)
        return (3 * surplus_error + level_error).mean()
