"""Write tables in which a user's text stays text."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ofdma_agents._runs import write_atomically
from ofdma_agents._scoring.scores import printable


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    page = io.StringIO()
    writer = csv.DictWriter(page, list(rows[0]) if rows else [], lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
    write_atomically(path, page.getvalue())


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if not isinstance(value, str):
        return value
    return "'" + printable(value) if value.lstrip().startswith(("=", "+", "-", "@")) else printable(value)


def markdown_text(text: str) -> str:
    return re.sub(
        r"([\\`*_\[\]|~$!#@])", r"\\\1", printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    )


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)
