"""Write tables in which a user's text stays text."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ofdma_agents.scoring.scores import printable

_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]+)?")


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    page = io.StringIO()
    names = list(rows[0]) if rows else []
    writer = csv.DictWriter(page, names, lineterminator="\n")
    writer.writerow({name: _inert(name) for name in names})
    writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
    return page.getvalue()


def _inert(value: Any) -> Any:
    """Numbers lose their rounding noise. A spreadsheet would run text that starts like a formula and is no number."""
    if isinstance(value, float):
        return f"{value:.9g}"
    if not isinstance(value, str) or _NEGATIVE_NUMBER.fullmatch(value):
        return value
    return "'" + printable(value) if value.lstrip().startswith(("=", "+", "-", "@")) else printable(value)


def markdown_text(text: str) -> str:
    return re.sub(
        r"([\\`*_\[\]|~$!#@])", r"\\\1", printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    )


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)
