"""The command that says what there is."""

import json

from ofdma_agents.scoring.table import aligned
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
    agent_rows = [[one["agent"], ", ".join(one["tasks"]), one["is"]] for one in agents]
    print(*aligned(["ID", "task", "subchannels × users", ""], id_rows, figures=False), "", sep="\n")
    print(*aligned(["any ID takes", ""], part_rows, figures=False), "", sep="\n")
    print(*aligned(["agent", "tasks", ""], agent_rows, figures=False), sep="\n")
