"""Two plain algorithms for policies whose actions have much structure. Both use common random numbers.

In an `OFDMAVecEnv`, each group of `twins` environments has one seed, and so the same channels and packets. A reward
depends far more on those than on any one choice, and comparing within a group takes that part out exactly.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import GymEnv, Schedule

from ofdma_agents.sb3.algorithms.plain_algorithm import PlainAlgorithm
from ofdma_agents.sb3.policies.belief import BeliefPolicy
from ofdma_agents.sb3.policies.local import Draw
from ofdma_gym import checks

_FORGETFUL = 8  # one env in so many carries no state, so that a `BeliefPolicy` also learns to act without one


class _OnCommonRandomNumbers(PlainAlgorithm):
    def __init__(
        self, policy: Any, env: GymEnv | None, learning_rate: float | Schedule, twins: int, **options: Any
    ) -> None:
        self.twins = checks.integer("twins", twins, 2, 2**16)
        super().__init__(policy, env, learning_rate, **options)

    def _prepare(self, is_new: bool) -> None:
        env: Any = self.env
        if not hasattr(env, "credit") or self.n_envs % self.twins:
            raise ValueError(f"{type(self).__name__} needs an OFDMAVecEnv whose n_envs is a multiple of twins")
        if is_new:
            env.make_twins(self.twins)

    def _update(self) -> None:
        """`_play` has left the loss's gradient in the policy's parameters."""
        self.policy.optimizer.step()


class _Slot(NamedTuple):
    draw: Draw
    shares: torch.Tensor
    slopes: torch.Tensor
    is_over: bool
    misfit: torch.Tensor | float  # the belief's negative log-likelihood, where there is one


class Reinforce(_OnCommonRandomNumbers):
    """The policy gradient, with credit for each subchannel.

    A subchannel's user and MCS are drawn, and answer for its priced share of the reward. Its power is not drawn: it
    follows the reward's slope, which the env reports. Both are more than the slot's one reward tells.

    Args:
        n_steps: slots for each update.
        gamma: how much of its own later shares, within those slots, a subchannel also answers for.
        ent_coef: the bonus for trying other users and MCSs, against the mean share. It falls to 0 over the run.
        optimism: for a `BeliefPolicy`, whose belief is fitted to the true channel, back through those slots. A share
            counts 1 + `optimism` × the deviation of its user's belief times, which pays for exploring.
    """

    def __init__(
        self,
        policy: Any,
        env: GymEnv | None,
        learning_rate: float | Schedule = 5e-3,
        twins: int = 4,
        n_steps: int = 1,
        gamma: float = 0.0,
        ent_coef: float = 0.005,
        optimism: float = 0.0,
        **options: Any,
    ) -> None:
        self.n_steps, self.gamma, self.ent_coef = checks.integer("n_steps", n_steps, 1, 2**31), gamma, ent_coef
        self.optimism = checks.number("optimism", optimism, 0, 1e3)
        self._state: torch.Tensor | None = None
        super().__init__(policy, env, learning_rate, twins, **options)

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_state"]

    def _prepare(self, is_new: bool) -> None:
        super()._prepare(is_new)
        if self.optimism and not isinstance(self.policy, BeliefPolicy):
            raise ValueError(f"optimism needs a policy with a belief, which {type(self.policy).__name__} is not")
        if is_new:
            self._state = None

    def _play_slot(self, callback: BaseCallback) -> _Slot:
        env: Any = self.env
        observations, belief = self._tensor(self._last_obs), None
        groups = observations.unflatten(0, (-1, self.twins))
        if isinstance(self.policy, BeliefPolicy):
            draw, belief = self.policy.track(observations, self._state)
        elif (groups == groups[:, :1]).all():  # then one pass through the network serves a whole group
            draw = self.policy.draw(groups[:, 0], self.twins)
        else:
            draw = self.policy.draw(observations, 1)
        is_over = self._step(draw.actions, callback)[1]
        shares, slopes = map(self._tensor, env.credit())
        if belief is None:
            return _Slot(draw, shares, slopes, is_over, 0.0)
        remembers = torch.arange(1, self.n_envs + 1, device=self.device) % _FORGETFUL > 0
        self._state = None if is_over else belief.state * remembers[:, None, None, None]
        errors = (self._tensor(env.true_snr()).log1p() - belief.mean) / belief.deviation
        misfit = (errors.square() / 2 + belief.deviation.log()).mean()
        return _Slot(draw, shares * (1 + self.optimism * belief.doubt), slopes, is_over, misfit)

    def _play(self, callback: BaseCallback) -> None:
        self._state = None if self._state is None else self._state.detach()
        played = [self._play_slot(callback) for _ in range(self.n_steps)]
        draws, all_shares, all_slopes, ends, misfits = zip(*played, strict=True)
        shares, slopes = torch.stack(all_shares), torch.stack(all_slopes)
        for step in reversed(range(self.n_steps - 1)):
            shares[step] += self.gamma * (not ends[step]) * shares[step + 1]
        groups = shares.unflatten(1, (-1, self.twins))
        advantages = (groups - groups.mean(dim=2, keepdim=True)).flatten(1, 2) * self.twins / (self.twins - 1)
        _, log_probability, entropy, log_power = map(torch.stack, zip(*draws, strict=True))
        gain = (advantages * log_probability + slopes * log_power).mean() / (shares.abs().mean() + 1e-12)
        self.policy.optimizer.zero_grad()
        bonus = self.ent_coef * max(self._current_progress_remaining, 0.0) * entropy.mean()
        (sum(misfits) / self.n_steps - gain - bonus).backward()
        torch.nn.utils.clip_grad_norm_(self.policy.parameters(), 1.0)


class Evolution(_OnCommonRandomNumbers):
    """Evolution strategies: two envs play one episode with opposite changes to the weights, and the better one wins.

    It needs no gradient and no random actions, so it suits a small policy that makes hard choices one after another.

    Args:
        sigma: the standard deviation of each change.
    """

    def __init__(
        self,
        policy: Any,
        env: GymEnv | None,
        learning_rate: float | Schedule = 2e-2,
        twins: int = 2,
        sigma: float = 0.05,
        **options: Any,
    ) -> None:
        self.sigma = checks.number("sigma", sigma, 1e-9, 1e3)
        super().__init__(policy, env, learning_rate, checks.integer("twins", twins, 2, 2), **options)

    @torch.no_grad()
    def _play(self, callback: BaseCallback) -> None:
        weights = dict(self.policy.named_parameters())
        changes = {name: torch.randn(self.n_envs // 2, *one.shape, device=self.device) for name, one in weights.items()}
        tried = {
            name: weights[name] + self.sigma * torch.stack([change, -change], dim=1).flatten(0, 1)
            for name, change in changes.items()
        }
        act = torch.vmap(lambda own, observation: torch.func.functional_call(self.policy, own, observation[None])[0])
        returns, is_over = np.zeros(self.n_envs), False
        while not is_over:
            rewards, is_over = self._step(act(tried, self._tensor(self._last_obs)), callback)
            returns += rewards
        leads = returns[::2] - returns[1::2]
        votes = self._tensor(leads / (np.abs(leads).mean() + 1e-12)).clamp(-3, 3)
        for name, change in changes.items():
            weights[name].grad = -torch.tensordot(votes, change, dims=1) / len(votes)
