import itertools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer

from ofdma_agents import evaluate
from ofdma_experiments.cli.app import app
from ofdma_experiments.speed import comparisons, footprint, tasks, timing

SMALL = "OFDMA-SRA-Small-v0"


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_help_has_an_example(cli, name):
    status, out, _ = cli(name, "--help")
    assert status == 0
    assert f"Example: ofdma-gym {name}" in out


def test_json_is_all_that_is_printed(cli):
    Path("chatty_agent.py").write_text(
        "import numpy as np\nprint('hello')\ndef act(observation):\n    print('acting')\n    return np.zeros(18)\n"
    )
    status, out, _ = cli(
        "evaluate", SMALL, "--agent", "dsra", "--agent", "chatty_agent:act", "--slots", 30, "--seed", 2, "--json"
    )
    report, expected = json.loads(out), evaluate(SMALL, "dsra", slots=30, seed=2)
    assert status == 0
    assert list(report) == ["bound", "perfect_csi_bound", "causal_bound", "agents"]
    assert list(report["agents"]) == ["dsra", "chatty_agent:act"]
    assert report["agents"]["dsra"]["utility"] == expected.agents["dsra"].utility


def test_set_overrides_the_scenario_file(cli):
    Path("cell.toml").write_text('n_users = 3\nsnr_db = 30\npilot_snr_db = "none"\n')
    words = (
        "--config",
        "cell.toml",
        "--set",
        "snr_db=+5",
        "--set",
        "weights=[1, 2, 3]",
        "--set",
        "sharing=True",
        "--set",
        "mcs=nr",
    )
    report = json.loads(cli("evaluate", SMALL, "--agent", "csra", "--slots", 5, "--json", *words)[1])
    keywords = {"n_users": 3, "snr_db": 5, "pilot_snr_db": None, "weights": [1, 2, 3], "mcs": "nr"}
    assert report["bound"] == evaluate(SMALL, "dsra", slots=5, **keywords).bound


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("evaluate OFDMA-SRA-v9", "Did you mean 'OFDMA-SRA-v0'"),
        ("evaluate --agent best", "unknown agent 'best'"),
        ("evaluate --set snr=3", "Did you mean 'snr_db'"),
        ("evaluate --set snr_db", "KEY=VALUE"),
        ("evaluate --set snr_db=NaN", "snr_db must be a number"),
        ("evaluate --set n_users=0", "n_users"),
        ("evaluate --slots 0", "slots"),
        ("evaluate --slots many", "--slots"),
        ("evaluate --seed -1", "seed"),
        ("evaluate --trace absent.npy", "absent.npy"),
        ("evaluate --agent .", "not a run folder"),
        ("evalute", "No such command"),
        ("train --algo sac --policy shared", "--policy mlp"),
        ("train --algo sac --set action_mode=multidiscrete", "refuses"),
        ("train --hyper learning_rat=1", "learning_rat"),
        ("train --hyper learning_rate=fast", "learning_rate"),
        ("train --hyper n_steps=0", "n_steps"),
        ("train --set trace_span=test", "unseen"),
        ("train --set n_users=0", "n_users"),
        ("train --resume", "--out"),
        ("benchmark --only ppo", "unknown agent"),
        ("fit-mcs absent.csv", "absent.csv"),
    ],
)
def test_bad_input_gets_one_line(cli, words, cause):
    status, out, error = cli(*words.split())
    assert status != 0
    assert (out, error.count("\n")) == ("", 1)
    assert cause in error
    assert not any(Path().iterdir())


def test_fit_mcs_prints_a_table_that_an_env_takes(cli):
    snr = 10 ** (np.arange(0, 12, 0.5) / 10)
    rows = [f"0,2,{10 * np.log10(x)},{min(1, 50 * np.exp(-2 * x))}" for x in snr]
    Path("curves.csv").write_text("\n".join(["mcs,spectral_efficiency,snr_db,bler", *rows]))
    fit = json.loads(cli("fit-mcs", "curves.csv", "--json")[1])
    assert fit["mcs"]["a"] + fit["mcs"]["b"] == pytest.approx([50, 2], rel=1e-3)
    assert (
        evaluate(SMALL, "dsra", slots=3, mcs=fit["mcs"]).bound
        == evaluate(SMALL, "dsra", slots=3, mcs="curves.csv").bound
    )


def test_without_torch_scoring_works_and_training_says_what_to_install():
    code = (
        "import sys; sys.modules['torch'] = sys.modules['stable_baselines3'] = None\n"
        "from ofdma_experiments.cli import main\n"
        "print([main(words.split()) for words in ('evaluate --slots 2', 'quickstart', 'evaluate --agent pretrained')])"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert result.stdout.endswith("[0, 1, 1]\n")
    assert result.stderr.count('pip install ".[train]"') == 2


def test_speed_measures_every_row(cli, monkeypatch):
    briefly = {  # no time is judged here, so all is timed once, on little work
        "steps": lambda env, count: timing.steps(env, min(count, 12)),
        "calls": lambda function, inputs, *rest, **named: timing.calls(function, inputs[:2], *rest, **named),
        "side_by_side": lambda rounds, *timed: np.array([[one()] for one in timed]),
    }
    for module, name in itertools.product((comparisons, footprint, tasks), briefly):
        monkeypatch.setattr(module, name, briefly[name], raising=False)
    rows = json.loads(cli("speed", "--quick", "--json")[1])
    assert len(rows) == 30 and all({"what", "measured", "comparison", "target", "met"} == set(row) for row in rows)
    assert float(next(row for row in rows if row["what"] == "their optima")["measured"].split()[0]) <= 1e-5
