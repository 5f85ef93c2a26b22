import json
import pickle
import shlex
import signal
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

from commands import Forked, start, wait_until
from ofdma_agents import evaluate, make_agent
from ofdma_agents.sb3.storage.building import build
from ofdma_agents.storage.runs import read_tensors
from ofdma_experiments.training import model as models
from ofdma_experiments.training.curve import read_curve
from ofdma_experiments.training.plan import plan_run

SMALL = "OFDMA-SRA-Small-v0"


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("algorithm", ["ppo", "a2c"])
def test_the_shared_policy_learns(cli, algorithm):
    assert cli("train", SMALL, "--algo", algorithm, "--steps", 60_000, "--out", "run")[0] == 0
    regrets = read_curve(Path("run"))["regret"]
    assert regrets[-1] < regrets[0] / 20
    assert evaluate(SMALL, "run", slots=500).agents["run"].gap_closed > 0.5


def test_quickstart(cli):
    for folder, steps in (("runs/quickstart", 16), ("runs/quickstart-2", 1)):
        status, out, error = cli("quickstart", "--steps", steps, "--slots", 10)
        assert status == 0
        assert all(word in out for word in ("trained policy", "exact-dsra", "regret", folder))
        assert "training 100%" in error
        assert set(contents(folder)) == {"run.json", "policy.safetensors", "progress.csv", "learning_curve.png"}


@pytest.mark.parametrize("algorithm", ["ppo", "a2c", "sac", "td3"])
def test_a_stock_run_loads_without_pickle_and_scores_what_it_logged(cli, monkeypatch, algorithm):
    assert cli("train", SMALL, "--algo", algorithm, "--policy", "mlp", "--steps", 110, "--out", "run")[0] == 0
    env = gym.make(SMALL)
    with monkeypatch.context() as patch:
        for module, name in ((pickle, "load"), (pickle, "loads"), (pickle, "Unpickler"), (torch, "load")):
            patch.setattr(module, name, None)
        agent = make_agent("run", env)
    scorer = models.validation(gym.make(SMALL))
    assert scorer.score(agent).utility == pytest.approx(read_curve(Path("run"))["utility"][-1], rel=1e-8)
    with pytest.raises(ValueError, match="same sizes"):
        make_agent("run", gym.make("OFDMA-SRA-v0"))


@pytest.mark.parametrize(("algorithm", "policy"), [("ppo", "shared"), ("a2c", "mlp"), ("sac", "mlp"), ("td3", "mlp")])
def test_a_checkpoint_holds_the_whole_model(tmp_path, algorithm, policy):
    run = plan_run(SMALL, {}, algorithm, policy)
    models.save_checkpoint(tmp_path / "first", build(run, 0).learn(110), {})
    saved, fresh = read_tensors(tmp_path / "first")[0], build(run, 110)
    models.restore(fresh, saved)
    models.save_checkpoint(tmp_path / "second", fresh, {})
    assert any("optimizer" in name for name in saved)
    np.testing.assert_equal(read_tensors(tmp_path / "second")[0], saved)


def test_the_recorded_command_repeats_the_run(cli):
    np.save("my trace;.npy", np.random.default_rng(0).normal(size=(30, 4, 4)).view(complex))
    cli(
        "train",
        "--trace",
        "my trace;.npy",
        "--steps",
        2000,
        "--seed",
        3,
        "--hyper",
        "ent_coef=0",
        "--out",
        "first",
        "--tensorboard",
    )
    run = json.loads(Path("first/run.json").read_text())
    assert (run["format_version"], run["seed"], run["hyperparameters"]["ent_coef"]) == (1, 3, 0)
    assert "torch" in run["versions"]
    assert b"validation/regret" in next(Path("first/tensorboard").iterdir()).read_bytes()
    hint = cli(*shlex.split(run["command"])[1:], "--out", "second")[1].partition("with: ofdma-gym")[2]
    assert Path("first/policy.safetensors").read_bytes() == Path("second/policy.safetensors").read_bytes()
    here, elsewhere = cli(*shlex.split(hint), "--json")[1], start(*shlex.split(hint), "--json").communicate()[0]
    assert len({next(iter(json.loads(out)["agents"].values()))["utility"] for out in (here, elsewhere)}) == 1


def test_no_run_is_overwritten_unasked(cli):
    words = "train", SMALL, "--steps", 32, "--out", "run"
    cli(*words)
    Path("run/notes.txt").write_text("mine")
    before = contents("run")
    assert "holds a run" in cli(*words)[2]
    assert "cannot resume" in cli(*words, "--resume", "--seed", 1)[2]
    assert cli(*words, "--overwrite", "--set", "n_users=0")[0] == 1
    assert cli(*words, "--resume")[0] == 0
    assert contents("run") == before
    assert cli(*words, "--overwrite", "--seed", 1)[0] == 0
    assert contents("run")["policy.safetensors"] != before["policy.safetensors"]
    assert Path("run/notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("how", "policy", "steps"), [(signal.SIGKILL, "shared", 40_000), (signal.SIGINT, "priced", 600)]
)
def test_a_stopped_run_resumes(cli, how, policy, steps):
    process = Forked("train", SMALL, "--policy", policy, "--steps", steps, "--out", "run")
    wait_until(lambda: Path("run/progress.csv").exists() and len(read_curve(Path("run"))["steps"]) > 3, process)
    process.send_signal(how)
    error = process.communicate()[1]
    assert how == signal.SIGKILL or (process.returncode, "Traceback" in error, "interrupted" in error) == (
        130,
        False,
        True,
    )
    assert "--resume" in cli("evaluate", SMALL, "--agent", "run")[2]
    kept = read_tensors(Path("run/checkpoint.safetensors"))[1]["rows"]
    assert cli("train", "--resume", "--out", "run")[0] == 0
    curve = read_curve(Path("run"))
    assert curve["regret"][: len(kept)] == pytest.approx([row["regret"] for row in kept], rel=1e-8)
    assert (np.diff(curve["steps"]) > 0).all()
    assert steps <= curve["steps"][-1] < 1.025 * steps


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("run.json", lambda text: text.replace(b'"format_version": 1', b'"format_version": 2'), "format version 2"),
        ("run.json", lambda text: text[:40], "not JSON"),
        ("run.json", lambda text: text.replace(b'"seed"', b'"sed"'), "seed is missing"),
        ("policy.safetensors", lambda tensors: tensors[:-9], "damaged"),
        ("policy.safetensors", lambda tensors: tensors[:-4] + b"\xff" * 4, "NaN"),
    ],
)
def test_a_damaged_run_is_named(cli, name, damage, cause):
    cli("train", SMALL, "--steps", 1, "--out", "run")
    Path("run", name).write_bytes(damage(Path("run", name).read_bytes()))
    assert cause in cli("evaluate", SMALL, "--agent", "run")[2]


def test_a_live_run_keeps_its_folder(cli):
    words = "train", SMALL, "--policy", "shared", "--steps", 10**8
    processes = [Forked(*words), Forked(*words)]
    try:
        wait_until(lambda: len(list(Path("runs").glob("*/progress.csv"))) == 2, processes[0])
        folder = next(Path("runs").iterdir())
        for option in ("--overwrite", "--resume"):
            assert "another run is training" in cli(*words, "--out", folder, option)[2]
    finally:
        for process in processes:
            process.kill()
            process.communicate()
    assert cli("train", SMALL, "--steps", 32, "--out", folder, "--overwrite")[0] == 0


def test_a_full_disk_blocks_no_retry_and_loses_no_run(cli, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    words = "train", SMALL, "--steps", 32, "--out", "run"
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        assert "No space" in cli(*words)[2]
    Path("run/run.json").touch()  # as version 0.1 left it
    assert cli(*words)[0] == 0
    before = contents("run")
    monkeypatch.setattr("os.fsync", full)
    assert "No space" in cli(*words, "--overwrite")[2]
    assert contents("run") == before


def test_a_run_records_no_network_that_was_not_built(cli):
    with pytest.warns(UserWarning, match="net_arch is not used"):
        options = 'policy_kwargs={"net_arch": [9], "width": 8}'
        cli("train", SMALL, "--policy", "shared", "--steps", 1, "--hyper", options, "--out", "run")
    assert "net_arch" not in Path("run/run.json").read_text()
    assert read_tensors(Path("run/policy.safetensors"))[0]["actor.own.weight"].shape == (8, 8)


@pytest.mark.parametrize(
    ("env_id", "words", "note"),
    [
        (SMALL, "--through subchannels --algo dqn", "each subchannel's own utility"),
        ("OFDMA-SRA-Budget-v0", "--through weights", "A solver makes"),
        (SMALL, "--policy own_network:Narrow --hyper n_steps=8", ""),
        ("OFDMA-SRA-Traffic-v0", "--hyper n_envs=4 --set horizon=10", ""),
        ("OFDMA-SRA-Feedback-v0", "--set horizon=10", "each subchannel's own utility"),
    ],
)
def test_other_learners_train_and_score_by_the_printed_command(cli, env_id, words, note):
    Path("own_network.py").write_text(
        "from stable_baselines3.common.policies import ActorCriticPolicy\n"
        "class Narrow(ActorCriticPolicy):\n"
        "    def __init__(self, *given, **options):\n"
        "        super().__init__(*given, net_arch=[3], **options)\n"
    )
    status, out, error = cli("train", env_id, *words.split(), "--steps", 150, "--out", "run")
    assert status == 0, error
    status, out, error = cli(*shlex.split(out.partition("with: ofdma-gym")[2]), "--slots", 10)
    assert status == 0 and note in " ".join(out.split()), error


def test_a_stock_mlp_on_a_large_id_is_pointed_to_subchannels(cli):
    assert "--through subchannels" in cli("train", "--policy", "mlp", "--steps", 1, "--hyper", "n_steps=8")[2]
