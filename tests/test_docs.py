"""The manual's code runs. A page's blocks share one namespace and one empty folder."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer

from ofdma_experiments.cli.app import app
from ofdma_gym.simulation.settings import KEYWORDS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

# What shortens a command that is marked as slow.
SHORTER = {
    "quickstart": "--steps 512 --slots 10",
    "train": "--steps 110",
    "benchmark": "--only random --slots 1 --no-train",
    "check-solvers": "--slots 5",
    "sweep": "--slots 1 --set horizon=3",
    "reproduce": "--quick --realisations 2",
}


def run_line(line, cli):
    words = shlex.split(line.rpartition("&&")[2], comments=True)  # what comes before installs the project
    program, words = Path(words[0]).name, words[1:]
    if program == "python":
        subprocess.run([sys.executable, *words], check=True)
    elif program != "ofdma-gym":
        assert program in ("pytest", "pip"), line  # .ci/run and .ci/packaging run these
    elif words[0] == "speed" or "--scheduler" in words:  # tests of their own run these
        typer.main.get_command(app).commands[words[0]].make_context(words[0], words[1:])
    else:
        if line.endswith(("# takes minutes", "# takes hours")) or words[0] == "quickstart":
            words += SHORTER[words[0]].split()
        status, _, error = cli(*words)
        assert status == 0, (line, error)


@every_page
def test_code_blocks_run(page, cli, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path.cwd()))
    np.save("intel5300_1khz.npy", np.random.default_rng(0).normal(size=(20, 4, 4)).view(complex))  # a stand-in
    namespace = {"__name__": "__main__"}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL):
        assert language in ("python", "sh")
        if language == "python":
            code = re.sub(r"learn\([\d_]+\)  # takes .*", "learn(200)", code)
            exec(compile(code, page.name, "exec"), namespace)
        else:
            for line in code.splitlines():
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
