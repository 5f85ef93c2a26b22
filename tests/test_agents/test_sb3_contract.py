"""Our algorithms and policies do what Stable-Baselines3's own do with callbacks, seeds, files and devices."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import ActorCriticPolicy

from ofdma_agents.sb3 import OFDMAVecEnv, as_module, load_model

SMALL = "OFDMA-SRA-Small-v0"
TINY = {"n_subchannels": 4, "n_users": 2}
QUICK = {"gradient_steps": 1, "batch_size": 8}
RUNS = {
    "Small": QUICK,
    "generalist": QUICK,
    "Fair": QUICK | {"keywords": TINY | {"horizon": 3}},
    "Traffic": {"keywords": {"horizon": 3, "load": 5}},
    "Feedback": {"keywords": TINY, "n_steps": 3, "ent_coef": 0},  # the bonus would follow the length of a run
    "Cells": {"keywords": TINY, "ent_coef": 0},
    "Budget": {"keywords": TINY | {"horizon": 3}, "n_steps": 3, "batch_size": 12},  # PPO itself, for comparison
}
every_run = pytest.mark.parametrize("name", RUNS)


def model_of(name, **settings):
    source = ("generalist", SMALL) if name == "generalist" else ("pretrained", f"OFDMA-SRA-{name}-v0")
    return load_model(*source, n_envs=4, decay=False, **RUNS[name], **settings)


def weights(model):
    return torch.nn.utils.parameters_to_vector(model.policy.parameters()).detach()


class Witness(BaseCallback):
    def __init__(self, last_step, answer):
        super().__init__()
        self.last_step, self.answer, self.events = last_step, answer, []

    def _on_training_start(self):
        self.total = self.locals["total_timesteps"]

    def _on_rollout_start(self):
        self.weights = weights(self.model)

    def _on_step(self):
        self.events.append("step")
        assert self.locals["clipped_actions"].shape == (4, *self.model.action_space.shape)
        assert all(isinstance(self.locals[name], np.ndarray) for name in ("actions", "new_obs", "rewards", "dones"))
        return True if self.n_calls < self.last_step else self.answer

    def _on_rollout_end(self):
        self.events.append("rollout end")
        assert torch.equal(self.weights, weights(self.model))

    def _on_training_end(self):
        self.events.append("end")


@every_run
@pytest.mark.parametrize("answer", [False, None])
def test_a_callback_stops_training_at_once(name, answer):
    model, witness = model_of(name).learn(12), Witness(5, answer)
    model.learn(1000, witness, reset_num_timesteps=False)
    assert (witness.total, witness.n_calls, model.num_timesteps) == (1012, 5, 12 + 5 * 4)
    assert witness.events[-2:] == ["step", "end"] and "rollout end" in witness.events
    assert torch.equal(witness.weights, weights(model))


@every_run
def test_one_seed_decides_every_learn_and_two_halves_make_a_whole(name):
    assert torch.equal(*(weights(model_of(name).learn(12).learn(12)) for _ in range(2)))
    halves = weights(model_of(name).learn(24).learn(24, reset_num_timesteps=False))
    assert torch.equal(halves, weights(model_of(name).learn(48)))
    assert not torch.equal(halves, weights(model_of(name, seed=1).learn(48)))


@every_run
def test_a_saved_model_and_a_saved_policy_act_alike_and_the_model_learns_on(name, tmp_path):
    model = model_of(name).learn(12)
    model.save(tmp_path / "model.zip")
    model.policy.save(tmp_path / "policy.pt")
    again, batch = type(model).load(tmp_path / "model.zip", model.env), model.env.reset()
    for other in (again, type(model.policy).load(tmp_path / "policy.pt")):
        np.testing.assert_equal(other.predict(batch, deterministic=True), model.predict(batch, deterministic=True))
    assert again.learn(12, reset_num_timesteps=False).num_timesteps == 24


@every_run
def test_a_policy_follows_its_device(name):
    """The meta device stands in for a GPU: it too refuses to be mixed with the CPU."""
    model = model_of(name)
    batch = torch.as_tensor(model.env.reset()).to("meta")
    assert as_module(model).to("meta")(batch).is_meta
    assert model.policy._predict(batch, deterministic=False).is_meta
    options = {"batch_size": 64} if name == "Budget" else {}
    other = type(model)(type(model.policy), model.env, device="meta", **options)
    assert other.device.type == other.policy.device.type == "meta"


@pytest.mark.parametrize("name", [name for name in RUNS if name != "Budget"])
def test_training_makes_no_tensor_on_the_default_device(name):
    """Nothing can be trained on the meta device, so the roles are swapped."""
    model = model_of(name).learn(12)
    before = weights(model)
    with torch.device("meta"):
        model.learn(24)
    assert not torch.equal(before, weights(model))


def test_an_option_that_would_be_ignored_is_refused():
    with pytest.raises(ValueError, match="in place of use_sde"):
        model_of("Small", use_sde=True)


class Mirrored(ActorCriticPolicy):
    def get_distribution(self, obs):
        return super().get_distribution(-obs)


def with_actions(space):
    return gym.wrappers.TransformAction(gym.make(SMALL), None, space)


@pytest.mark.parametrize(
    "make",
    [
        lambda: PPO(Mirrored, OFDMAVecEnv(SMALL)),
        lambda: PPO("MlpPolicy", OFDMAVecEnv(SMALL), use_sde=True, policy_kwargs={"squash_output": True}),
        lambda: PPO("MlpPolicy", with_actions(gym.spaces.MultiBinary(5))),
        lambda: PPO("MlpPolicy", with_actions(gym.spaces.Box(0, 2, (3, 6)))),
        lambda: SAC("MlpPolicy", with_actions(gym.spaces.Box(0, 2, (18,))), buffer_size=1),
    ],
)
def test_a_module_acts_as_predict_does(make):
    model, batch = make(), OFDMAVecEnv(SMALL, 3).reset()
    actions = as_module(model)(torch.as_tensor(batch)).detach()
    np.testing.assert_allclose(actions, model.predict(batch, deterministic=True)[0], atol=1e-6)


def test_a_recurrent_policy_is_no_module():
    with pytest.raises(ValueError, match="is recurrent"):
        as_module(RecurrentPPO("MlpLstmPolicy", gym.make(SMALL)))
