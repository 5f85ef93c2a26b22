"""The command line fits 80 columns, and loses nothing by it."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ofdma_agents import evaluate
from ofdma_agents.scoring.table import stacked, wrapped
from ofdma_experiments import training
from ofdma_experiments.catalogue import list_agents
from ofdma_experiments.cli import output
from ofdma_experiments.cli.app import app
from ofdma_experiments.cli.hyperparameters import OWN_KEYS

SMALL = "OFDMA-SRA-Small-v0"


def widest(text):
    return max(map(len, text.splitlines()))


def words_of(text):
    return " ".join(text.replace("\\\n", "").split())


@pytest.fixture
def terminal(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    return cli


def test_help_gives_each_description_and_example_whole(terminal):
    overview = terminal("--help")[1]
    assert widest(overview) <= 80
    for command in app.registered_commands:
        description, example = command.callback.__doc__.split("Example: ")
        own = terminal(example.split()[1], "--help")[1]
        assert words_of(description) in words_of(overview)
        assert widest(own) <= 80
        assert words_of(re.search(r"Example: ((?:.*\\\n)*.*)", own)[1]) == words_of(example)


def test_the_list_fits_and_describes_every_agent(cli):
    out = cli("list")[1]
    assert widest(out) <= 80
    assert all(f"{one['agent']} {one['is']}" in words_of(out) for one in list_agents())


@pytest.mark.parametrize(("env_id", "count"), [(SMALL, 2), ("OFDMA-SRA-Fair-v0", 2), ("OFDMA-SRA-Traffic-v0", 6)])
def test_a_score_table_fits_with_long_names(env_id, count):
    agents = {f"runs/{'deep/' * 2 * i}seed{i}": "random" for i in range(count)}
    length = {"max_episode_steps" if env_id == SMALL else "horizon": 3}
    report = evaluate(env_id, agents, slots=6, **length)
    assert widest(str(report)) <= 80
    for name, score in report.agents.items():
        assert name in str(report) and f"{score.utility:.5g}" in str(report)


@settings(max_examples=30)
@given(st.lists(st.integers(1, 40), min_size=1, max_size=12), st.integers(1, 70))
def test_stacked_tables_keep_each_cell_on_its_row(widths, label_width):
    label = "L" * label_width
    columns = [[f"t{i}", "a" * width, "b" * width] for i, width in enumerate(widths)]
    lines = stacked(["agent", label, "M"], columns)
    assert max(map(len, lines)) <= 80
    body = [line for line in lines if not line.startswith(("agent", "-"))]
    rows = re.findall(rf"{label}((?:\s+a+)+)\nM((?: +b+)+)", "\n".join(body))
    assert [[len(cell) for row in side for cell in row.split()] for side in zip(*rows, strict=True)] == [widths] * 2


@given(st.lists(st.text("aB.?-/", min_size=1, max_size=30), min_size=1, max_size=30))
def test_wrapping_breaks_no_word(words):
    text = wrapped(" ".join(words))
    assert text.split() == words and widest(text) <= 80


@pytest.mark.parametrize("words", ["evaluate --agent zzz", "evaluate --set zzz=1", "evaluate OFDMA", "train --resume"])
def test_an_error_wraps_on_a_terminal_and_is_one_line_in_a_log(cli, monkeypatch, words):
    logged = cli(*words.split())[2]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown = re.search("ofdma-gym: error.*", cli(*words.split())[2], re.DOTALL)[0]  # after any progress bar
    assert logged.count("\n") == 1 and widest(logged) > 80 >= widest(shown)
    assert shown.split() == logged.split()


def test_inspect_fits_and_its_command_can_be_copied(cli, monkeypatch):
    name = "a drive test's channel, with a long name.npy"
    np.save(name, np.random.default_rng(0).normal(size=(50, 4, 2, 2)) @ [1, 1j])
    logged = cli("inspect", name)[1]
    monkeypatch.setenv("COLUMNS", "80")
    shown = cli("inspect", name)[1]
    assert widest(shown) <= 80 and words_of(shown) == words_of(logged)


def test_a_shell_reads_a_continued_command_as_the_same_words():
    words = ["--agent", "it's $HOME", "--json", "--set", 'traffic=["xr", "voice"]'] * 5
    lines = output.continued(["printf", r"%s\n", *words], "", 60)
    assert len(lines) > 3 and max(map(len, lines)) <= 60
    assert subprocess.check_output(["sh", "-c", "\n".join(lines)], text=True).splitlines() == words


@pytest.mark.parametrize(
    ("words", "answer"),
    [
        ("evaluate --set n_user=3", "Did you mean 'n_users'"),
        ("evaluate --set load=1", "error: bad keyword 'load': it belongs to task=\"traffic\", not to 'slot'\n"),
        ("evaluate --set pilot=3", "Did you mean 'pilot_snr_db' or 'pilot_period'?"),
        ("evaluate --set radius=300", "Did you mean 'cell_radius_m'?"),
        ("evaluate 5g", "Did you mean 'OFDMA-SRA-5G-v0' or"),
        ("evaluate --agent pf", "'proportional-fair'?"),
        ("train --hyper lr=1", "Did you mean 'learning_rate'?"),
        ("evaluate --agent equalpower", "Did you mean 'equal-power'"),
        ("evaluate --slot 3", "--slots"),
        ("evalute", "Did you mean 'evaluate'"),
        ("train --hyper learning_rat=1", "Did you mean 'learning_rate'"),
        ("train --hyper n_env=4", "Did you mean 'n_envs'"),
        ("train --algo sac --hyper buffersize=9", "Did you mean 'buffer_size'"),
        ("""train --policy mlp --hyper 'policy_kwargs={"netarch": [8]}'""", "Did you mean 'net_arch'"),
    ],
)
def test_an_unknown_name_is_answered_with_the_nearest(cli, words, answer):
    status, _, error = cli(*shlex.split(words))
    assert status != 0 and answer in error


def test_the_hints_know_every_setting_that_training_reads_itself():
    described = re.findall(r"^#   (\w+)", Path(training.__file__).with_name("defaults.toml").read_text(), re.MULTILINE)
    assert set(described) == set(OWN_KEYS)
