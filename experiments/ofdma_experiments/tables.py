"""Write tables in which a user's text stays text."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ofdma_agents.scoring.scores import printable


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    page = io.StringIO()
    writer = csv.DictWriter(page, list(rows[0]) if rows else [], lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
    return page.getvalue()


def _inert(value: Any) -> Any:
    """Numbers lose their rounding noise. A spreadsheet would run text that starts like a formula."""
    if isinstance(value, float):
        return f"{value:.9g}"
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
