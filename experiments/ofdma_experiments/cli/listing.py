"""The command that says what there is."""

import json
import textwrap

from ofdma_agents.scoring.table import WIDTH, aligned, wrapped
from ofdma_experiments.cli.measuring import Json
from ofdma_gym.assembly.catalogue import CHOICES, summary_of


def list_all(as_json: Json = False) -> None:
    """List the environment IDs, the links, kinds of CSI and tasks, and the agents.

    Example: ofdma-gym list
    """
    from ofdma_experiments.catalogue import list_agents, list_ids

    ids, agents = list_ids(), list_agents()
    if as_json:
        print(json.dumps({"ids": ids, "agents": agents}, indent=2))
        return
    id_rows = [[one["id"], one["task"], f"{one['subchannels']} × {one['users']}", one["is"]] for one in ids]
    part_rows = [[choice, summary_of(part)] for choice, part in CHOICES.items()]
    print(*aligned(["ID", "task", "subchannels\n× users", ""], id_rows, numeric=False), "", sep="\n")
    print(*aligned(["any ID takes", ""], part_rows, numeric=False), sep="\n")
    by_tasks: dict[str, list[str]] = {}
    widest = max(len(one["agent"]) for one in agents)
    for one in agents:
        lines = by_tasks.setdefault(", ".join(one["tasks"]), [])
        lines += textwrap.wrap(
            one["is"], WIDTH, initial_indent=f"  {one['agent']:{widest}}  ", subsequent_indent=" " * (widest + 4)
        )
    for tasks, lines in sorted(by_tasks.items(), key=lambda group: group[0] != "any"):
        print("", wrapped(f"Agents for {'any task' if tasks == 'any' else tasks}:"), *lines, sep="\n")
