"""Bring the manual up to date with what it quotes.

python docs/publish.py results FOLDER   a benchmark's jobs, over the published ones: leaderboard, tables, shipped runs
python docs/publish.py tables           the pages' tables, and the IDs' cards
python docs/publish.py tutorial         the tutorial's notebook
"""

import itertools
import json
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from ofdma_agents.base.shipped import VARIANTS, shipped_folder, variant_folder
from ofdma_agents.storage.runs import POLICY_FILE, RUN_FILE, Run, read_json, read_run
from ofdma_experiments.benchmark.headline import brief, overview
from ofdma_experiments.benchmark.jobs import plan_jobs
from ofdma_experiments.benchmark.leaderboard import write_leaderboard
from ofdma_experiments.benchmark.merging import merged
from ofdma_experiments.benchmark.store import FORMAT_VERSION
from ofdma_experiments.cards import cards
from ofdma_experiments.training.plan import plan_run
from ofdma_gym import ENV_IDS
from ofdma_gym.assembly.catalogue import CHOICES, summary_of
from ofdma_gym.assembly.keywords import keywords_of

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
_TABLE = re.compile(r"(<!-- (overview|rows|cards|parts): (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)
_BLOCK = re.compile(r"^```python\n(.*?)\n```$", re.MULTILINE | re.DOTALL)

# What a table's labels mean. A page says so under its first table of each kind, or with that column.
_LEGENDS = {
    "overview": "Scores are shares of the bound. A *textbook* rule has no *tuned* constant. A *stock* algorithm is "
    "Stable-Baselines3's, on its own network or `GridPolicy`. A learner is the mean of three "
    "seeds unless marked, and only `weights-ppo` calls a solver. Its *lead* is its share less the strongest "
    "baseline's, with a paired 95% interval.",
    "rows": "When it acts, an agent *calls* an optimiser (*a solver*), only *the formula* for a rate or an expected "
    "utility, or *neither*. *Tuned* constants were chosen on training seeds. ± is a 95% interval, and a *lead* is "
    "paired by episode.",
    "5% user": "The *5% user* is the fifth percentile of the users' throughputs.",
}


def leaderboard() -> dict[str, list[dict[str, Any]]]:
    rows = json.loads((DOCS / "leaderboard" / "results.json").read_text(encoding="utf-8"))["rows"]
    return {task: list(group) for task, group in itertools.groupby(rows, key=lambda row: row["task"])}


def with_current_tables(page: str, tasks: dict[str, list[dict[str, Any]]]) -> str:
    """Fill each `<!-- kind: IDs -->`, up to its `<!-- end -->`, from the leaderboard or from the parts themselves."""
    legends = dict(_LEGENDS)

    def filled(match: re.Match[str]) -> str:
        opening, kind, names, closing = match.groups()
        if kind in ("cards", "parts"):
            paragraphs = cards(tasks) if kind == "cards" else [_parts()]
        else:
            chosen = {name: tasks[name] for name in (filter(tasks.get, ENV_IDS) if names == "all" else names.split())}
            table, *notes = overview(chosen) if kind == "overview" else brief(tasks[names])
            labels = [kind, *(label for label in legends if f"| {label}, " in table)]
            paragraphs = [table, " ".join(legends.pop(label) for label in labels if label in legends), *notes]
        return "\n\n".join(filter(None, [opening.rstrip(), *paragraphs, closing]))

    return _TABLE.sub(filled, page)


def _parts() -> str:
    rows = [
        [f"`{choice}`", summary_of(part), " ".join(f"`{one}`" for one in keywords_of(part))]
        for choice, part in CHOICES.items()
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in [["Choice", "What it is", "Its keywords"], ["---"] * 3, *rows])


def publish_tables() -> None:
    tasks = leaderboard()
    for page in PAGES:
        page.write_text(with_current_tables(page.read_text(encoding="utf-8"), tasks), encoding="utf-8")


def publish_results(folder: Path) -> None:
    old, new = (read_json(one / "results.json", FORMAT_VERSION) for one in (DOCS / "leaderboard", folder))
    jobs, protocol = merged(old, new)
    write_leaderboard(DOCS / "leaderboard", jobs, {}, protocol)
    publish_tables()
    defaults: dict[str, Any] = dict.fromkeys(["seeds", "slots", "steps"])
    for job in plan_jobs([], [], [], trace_keywords={}, train=True, trust_zip=False, **defaults):
        run = folder / "runs" / job.key
        if job.run and run.is_dir() and (home := _shipped_home(job.run)):
            assert read_run(run).cpu_seconds is not None
            home.mkdir(exist_ok=True)
            for name in (RUN_FILE, POLICY_FILE):
                shutil.copy(run / name, home)


def _shipped_home(run: Run) -> Path | None:
    """Seed 0 of an ID's default learner is shipped, and so is that of the grid policy and of the local one."""
    folder = shipped_folder(run.env_id)
    if run == plan_run(run.env_id, {}):
        return folder
    is_variant = run.policy in VARIANTS and run == plan_run(run.env_id, {}, run.algorithm, run.policy)
    return variant_folder(folder, run.policy) if is_variant else None


def notebook_of(page: str) -> str:
    """With no outputs: the site's build runs it."""
    cells: list[dict[str, Any]] = []
    for index, text in enumerate(_BLOCK.split(page)):
        cell: dict[str, Any] = {"cell_type": "code", "execution_count": None, "outputs": []}
        if index % 2 == 0:
            cell, text = {"cell_type": "markdown"}, text.strip()
        if text:
            cells.append(cell | {"id": f"cell-{index}", "metadata": {}, "source": text.splitlines(keepends=True)})
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    notebook = {"cells": cells, "metadata": kernel, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"


def publish_tutorial() -> None:
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    (DOCS / "tutorial.ipynb").write_text(notebook_of(page), encoding="utf-8")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["results", folder]:
            publish_results(Path(folder))
        case ["tables"]:
            publish_tables()
        case ["tutorial"]:
            publish_tutorial()
        case _:
            sys.exit(__doc__)
