"""The manual's code runs. A page's blocks share one namespace and one empty folder."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
import typer

from ofdma_experiments.catalogue import list_ids
from ofdma_experiments.cli.app import app
from ofdma_gym.assembly.keywords import KEYWORDS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PUBLISH = runpy.run_path(str(ROOT / "docs/publish.py"))
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

# What shortens a command that is marked as slow.
SHORTER = {
    "quickstart": "--steps 64 --slots 10",
    "train": "--steps 110",
    "benchmark": "--only random --slots 1 --no-train",
    "check-solvers": "--slots 5",
    "sweep": "--slots 1 --set horizon=3",
    "held-out": "--slots 1",
    "reproduce": "--quick --realisations 2",
}


def shortened(code):
    return re.sub(r"learn\([\d_]+\)  # takes .*", "learn(200)", code)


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


@pytest.mark.parametrize("page", [one for one in PAGES if one.name != "tutorial.md"], ids=lambda page: page.name)
def test_code_blocks_run(page, cli, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path.cwd()))
    for name in ("intel5300_1khz.npy", "atheros_3x2.npy"):  # stand-ins
        np.save(name, np.random.default_rng(0).normal(size=(20, 4, 4)).view(complex))
    namespace = {"__name__": "__main__"}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL):
        assert language in ("python", "sh")
        if language == "python":
            exec(compile(shortened(code), page.name, "exec"), namespace)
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


def test_the_tutorial_runs_as_its_notebook(tmp_path):
    text = (ROOT / "docs/tutorial.ipynb").read_text()
    assert text == PUBLISH["notebook_of"]((ROOT / "docs/tutorial.md").read_text())
    notebook = nbformat.reads(text, as_version=4)
    nbformat.validate(notebook)
    for cell in notebook.cells:
        cell.source = shortened(cell.source)
    # Over files, the kernel opens no port.
    client = nbclient.NotebookClient(notebook, resources={"metadata": {"path": str(tmp_path)}})
    client.km = client.create_kernel_manager()
    client.km.transport, client.km.ip = "ipc", str(tmp_path / "kernel")
    client.execute(cleanup_kc=True, env={name: value for name, value in os.environ.items() if name != "MPLBACKEND"})
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2


@every_page
def test_tables_quote_the_leaderboard(page):
    assert PUBLISH["with_current_tables"](page.read_text()) == page.read_text()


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
