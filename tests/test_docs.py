"""The manual's code runs. A page's blocks share one namespace and one empty folder. The site runs the tutorial."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import nbformat
import numpy as np
import pytest
import typer

from ofdma_experiments.benchmark import executors
from ofdma_experiments.benchmark.worker import do_job
from ofdma_experiments.catalogue import list_ids
from ofdma_experiments.cli.app import app
from ofdma_experiments.tasks import Recipes
from ofdma_gym import ENV_IDS
from ofdma_gym.assembly.keywords import KEYWORDS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PUBLISH = runpy.run_path(str(ROOT / "docs/publish.py"))
SITE_RUNS = ("tutorial.md", "index.md")  # the second has only directives
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

# What shortens a command that is marked as slow.
SHORTER = {
    "quickstart": "--steps 64 --slots 10",
    "train": "--steps 110 --hyper n_envs=4",
    "benchmark": "--only random --slots 1 --no-train",
    "check-solvers": "--slots 5",
    "sweep": "--slots 1 --set horizon=3",
    "held-out": "--slots 1 --settings 2",
    "reproduce": "--quick --realisations 2",
}


def shortened(code):
    """One short rollout of training, and two episodes of scoring, which is enough for intervals."""
    code = re.sub(r"learn\(\d[\d_]{3,}\)", "learn(200)", code)
    code = re.sub(r"(= PPO\((?!.*n_steps).*)\)$", r"\1, n_steps=128)", code, flags=re.MULTILINE)
    return re.sub(r"(slots[= ])(\d+)", lambda match: f"{match[1]}{min(int(match[2]), 200)}", code)


@pytest.fixture
def frugal(monkeypatch):
    """Learning curves have two episodes a point, and a benchmark's jobs run here. Other tests start its processes."""
    read = Recipes.__init__

    def read_and_shorten(self, *arguments):
        read(self, *arguments)
        self.validation = self.validation | {"points": 1, "episodes": 2}

    monkeypatch.setattr(Recipes, "__init__", read_and_shorten)
    monkeypatch.setattr(executors, "on_processes", lambda jobs, n_processes: ((one, do_job(one, {})) for one in jobs))


def run_line(line, cli):
    words = shlex.split(line.rpartition("&&")[2], comments=True)  # what comes before installs the project
    program, words = Path(words[0]).name, words[1:]
    if program == "python":
        subprocess.run([sys.executable, *words], check=True)
    elif program != "ofdma-gym":
        assert program in ("pytest", "pip", "sphinx-build"), line  # .ci/run and .ci/packaging run these
    elif words[0] == "speed" or "--scheduler" in words:  # tests of their own run these
        typer.main.get_command(app).commands[words[0]].make_context(words[0], words[1:])
    else:
        if line.endswith(("# takes a minute", "# takes minutes", "# takes hours")) or words[0] == "quickstart":
            words += SHORTER[words[0]].split()
        words += ["--slots", "2"] if words[0] == "render" else []
        status, _, error = cli(*words)
        assert status == 0, (line, error)


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")  # a shortened rollout is less than a batch
@pytest.mark.parametrize("page", [one for one in PAGES if one.name not in SITE_RUNS], ids=lambda page: page.name)
def test_code_blocks_run(page, cli, monkeypatch, frugal):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path.cwd()))
    for name in ("intel5300_1khz.npy", "atheros_3x2.npy"):  # stand-ins
        np.save(name, np.random.default_rng(0).normal(size=(20, 4, 4)).view(complex))
    namespace = {"__name__": "__main__"}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL):
        assert language in ("python", "sh")
        if language == "python":
            exec(compile(shortened(code), page.name, "exec"), namespace)
        else:
            for line in shortened(code).splitlines():
                run_line(line, cli)


@every_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_keyword_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    assert [keyword for keyword in KEYWORDS if f"`{keyword}`" not in manual] == []


def test_the_notebook_is_the_tutorial():
    text = (ROOT / "docs/tutorial.ipynb").read_text()
    assert text == PUBLISH["notebook_of"]((ROOT / "docs/tutorial.md").read_text())
    nbformat.validate(nbformat.reads(text, as_version=4))


@pytest.fixture(scope="module")
def leaderboard():
    return PUBLISH["leaderboard"]()


@every_page
def test_tables_and_cards_are_current(page, leaderboard):
    assert PUBLISH["with_current_tables"](page.read_text(), leaderboard) == page.read_text()


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_card_is_enough_to_make_its_env(env_id):
    card = (ROOT / "docs/ids.md").read_text().partition(f"## {env_id}\n")[2].partition("\n## ")[0]
    facts = dict(re.findall(r"^\| (\w+) \| (.*) \|$", card, re.MULTILINE))
    keywords = eval(f"dict({', '.join(re.findall('`(.*?)`', facts['Keywords']))})")
    if "traffic" in (own := gym.spec(env_id).kwargs):
        keywords["traffic"] = own["traffic"]
    real, remade = gym.make(env_id), gym.make("OFDMA-SRA-v0", **keywords)
    np.testing.assert_allclose(remade.reset(seed=1)[0], real.reset(seed=1)[0], atol=1e-6)
    for name, space in ("Observation", real.observation_space), ("Action", real.action_space):
        sizes = re.findall(r" ([\d×]+)(?: \(|,|$)", facts[name].partition(": ")[2])
        assert sum(np.prod([int(one) for one in size.split("×")]) for size in sizes) == space.shape[0]


def test_the_traffic_card_has_the_ids_deadlines_and_not_the_kinds():
    card = (ROOT / "docs/ids.md").read_text().partition("## OFDMA-SRA-Traffic-v0\n")[2].partition("\n## ")[0]
    deadlines = re.findall(r"^\| `(\w+)` .* (\d+) \| [\d.]+ \|$", card, re.MULTILINE)
    assert deadlines == [("xr", "10"), ("messaging", "40"), ("video", "30"), ("voice", "20")]


def page_of(listed):
    if listed["link"] == "paper":
        return listed["task"]
    return listed["link"] if listed["csi"] == "pilots" else listed["csi"]


@pytest.mark.parametrize("task", dict.fromkeys(map(page_of, list_ids())))
def test_each_task_has_a_page_with_the_same_sections(task):
    page = (ROOT / "docs" / f"{task}.md").read_text()
    sections = ["IDs and keywords", "Observations and actions", "The reward", "The bound", "Agents", "Leaderboard"]
    assert re.findall(r"^## (.*)", page, re.MULTILINE) == sections
    assert f"(figures/{task}.gif)" in page
    assert all(one["id"] in page.partition("## Leaderboard")[2] for one in list_ids() if page_of(one) == task)
