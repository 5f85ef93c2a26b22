"""What the product says of itself."""

import importlib
import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest

import ofdma_gym
from ofdma_agents import AGENT_NAMES, make_agent
from ofdma_experiments.catalogue import about_agent
from ofdma_experiments.tasks import recipes_for
from ofdma_gym.assembly.keywords import KEYWORDS
from ofdma_gym.envs import OFDMAEnv, OFDMAVectorEnv

ROOT = Path(__file__).parent.parent
MODULES = re.findall(r"^(ofdma_[\w.]+)\n-+$", (ROOT / "docs/api.rst").read_text(), re.MULTILINE)


@pytest.mark.parametrize("env_class", [OFDMAEnv, OFDMAVectorEnv])
def test_help_and_the_signature_have_every_keyword(env_class):
    parameters = set(inspect.signature(env_class).parameters) - {"keywords"}
    assert parameters - {"render_mode", "num_envs", "max_episode_steps", "autoreset_mode"} == set(KEYWORDS)
    assert set(re.findall(r"^    (\w+): ", env_class.__doc__, re.MULTILINE)) == parameters


@pytest.mark.parametrize("name", MODULES)
def test_every_public_name_is_in_the_reference_with_a_docstring(name):
    module, page = importlib.import_module(name), (ROOT / "docs/api.rst").read_text()
    for public in module.__all__:
        assert f"automodule:: {name}\n" in page or f":: {name}.{public}" in page
        found = getattr(module, public)
        assert not callable(found) or (found.__doc__ and not found.__doc__.startswith(f"{public}("))


def test_one_version(cli):
    assert cli("--version")[:2] == (0, f"ofdma-gym {ofdma_gym.__version__}\n")
    assert f"\nversion: {ofdma_gym.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_list_names_every_id_and_agent_and_where_it_acts(cli):
    listed = json.loads(cli("list", "--json")[1])
    assert [one["id"] for one in listed["ids"]] == list(ofdma_gym.ENV_IDS)
    assert [one["agent"] for one in listed["agents"]] == list(AGENT_NAMES)
    assert all(name in cli("list")[1] for name in ("OFDMA-SRA-XR-v0", "generalist"))
    first_ids = {one["task"]: one["id"] for one in reversed(listed["ids"])}
    for one in listed["agents"]:
        for task in first_ids if one["tasks"] == ["any"] else one["tasks"]:
            make_agent(one["agent"], gym.make(first_ids[task], sharing=one["agent"] == "csra"))


def test_every_row_of_the_benchmark_says_what_it_knows():
    learners = {one["name"] for env_id in ofdma_gym.ENV_IDS for one in recipes_for(env_id).learners}
    assert {about_agent(name)["calls"] for name in (*AGENT_NAMES, *learners)} == {"a solver", "the formula", "neither"}


def test_the_first_use_says_that_it_compiles_and_compiles_no_solver(tmp_path):
    code = "import gymnasium as g; e = g.make('ofdma_gym:OFDMA-SRA-v0'); e.reset(); e.step(e.action_space.sample())"
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    said = [
        subprocess.run([sys.executable, "-c", code], env=variables, capture_output=True, text=True, check=True).stderr
        for _ in range(2)
    ]
    assert [one.count("compiling") for one in said] == [1, 0]
    compiled = " ".join(path.name for path in tmp_path.rglob("*.nbi"))
    assert "earnings" in compiled and "quadrature" not in compiled and "search" not in compiled
