"""Read a task's table of tuned constants."""

import functools
import tomllib
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1


@functools.cache
def tuned_cases(path: Path) -> list[dict[str, Any]]:
    content = tomllib.loads(path.read_text(encoding="utf-8"))
    if content.get("format_version") != FORMAT_VERSION:
        raise ValueError(f"{path} is not of format version {FORMAT_VERSION}: install ofdma-gym again")
    return content["case"]
