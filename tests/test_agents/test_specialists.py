"""The feedback task's recurrent policy, and the central one for cells."""

import numpy as np
import pytest
import torch

from ofdma_agents.sb3 import OFDMAVecEnv, load_model
from ofdma_agents.sb3.algorithms.learners import Reinforce
from ofdma_agents.sb3.policies.belief import BeliefPolicy
from ofdma_agents.sb3.policies.neighbours import CellPolicy, CentralCellPolicy

FEEDBACK, CELLS = "OFDMA-SRA-Feedback-v0", "OFDMA-SRA-Cells-v0"


def shaken(kind, env):
    """A policy with no layer left at zero."""
    torch.manual_seed(0)
    policy = kind(env.observation_space, env.action_space, lambda _: 0.0)
    for weights in policy.parameters():
        weights.data += 0.1 * torch.randn_like(weights)
    return policy


@pytest.mark.parametrize(("n_cells", "are_all_adjacent"), [(3, True), (7, False)])
def test_the_central_policy_is_the_local_one_where_each_cell_sees_all(n_cells, are_all_adjacent, monkeypatch):
    monkeypatch.setattr(CentralCellPolicy, "n_rounds", CellPolicy.n_rounds)
    envs = OFDMAVecEnv(CELLS, 3, n_cells=n_cells, weights=[1, 2])
    envs.seed(0)
    batch = envs.reset()
    local, central = (
        shaken(kind, envs).predict(batch, deterministic=True)[0] for kind in (CellPolicy, CentralCellPolicy)
    )
    assert np.allclose(local, central, atol=1e-4) == are_all_adjacent


@pytest.mark.parametrize("keywords", [{}, {"n_subchannels": 5, "n_users": 3, "sharing": True, "csi_delay": 1}])
def test_each_env_has_its_own_state_until_its_episode_starts(keywords):
    envs, state = OFDMAVecEnv(FEEDBACK, 3, **keywords), None
    envs.seed(0)
    policy, batch = shaken(BeliefPolicy, envs), envs.reset()
    for _ in range(4):
        actions, state = policy.predict(batch, state, deterministic=True)
        batch = envs.step(actions)[0]
    together = policy.predict(batch, state, np.array([True, False, False]))[1]
    np.testing.assert_allclose(together[:1], policy.predict(batch[0])[1], atol=1e-5)
    np.testing.assert_allclose(together[2:], policy.predict(batch[2], state[2:])[1], atol=1e-5)
    assert not np.allclose(together[2:], policy.predict(batch[2])[1], atol=1e-2)
    with pytest.raises(ValueError, match="state must be what predict returned"):
        policy.predict(batch[0], state)


def test_the_true_snr_is_of_the_slot_that_was_played_even_at_an_episodes_end():
    envs = OFDMAVecEnv(FEEDBACK, 2, snr_db=20, horizon=2, info="true_gain")
    envs.reset()
    for _ in range(3):
        infos = envs.step(np.zeros((2, 24), np.float32))[3]
        np.testing.assert_allclose(envs.true_snr(), [100 * info["true_gain"] for info in infos], rtol=1e-6)


def test_training_moves_the_belief_to_the_true_channel():
    """At 0 dB it starts at ln 2 ± 0.61, and ln(1 + an exponential gain) is 0.596 ± 0.420."""
    envs = OFDMAVecEnv(FEEDBACK, 32, snr_db=0, n_subchannels=4, horizon=1)
    model = Reinforce(BeliefPolicy, envs, lambda left: 1e-2 * left, twins=2, optimism=0.5, seed=0).learn(32 * 60)
    _, belief = model.policy.track(torch.as_tensor(envs.reset()), None)
    assert belief.mean.mean().item() == pytest.approx(0.596, abs=0.04)
    assert belief.deviation.mean().item() == pytest.approx(0.420, abs=0.04)


def test_optimism_without_a_belief_is_refused():
    with pytest.raises(ValueError, match="optimism needs a policy with a belief"):
        load_model("pretrained", CELLS, n_envs=2, optimism=0.5).learn(2)
