"""Scenario files: an env's keywords in TOML or JSON."""

import difflib
import json
import math
import os
import re
import tomllib
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

from ofdma_gym import checks
from ofdma_gym.files.text import UNDECODED, FilePath, reading, text_blocks

FORMAT_VERSION = 1
_MAX_BYTES = 2**22
_BUILT_IN_MCS = ("qam", "nr")
_SYNTAX = re.compile(r"[={\[]|^\s*[\"']")  # what a title does not have
_LIKELY_CAUSES = {
    r"[=:]\s*[-+]?\d+,\d": "A decimal comma could also be a list: write 1.5, or [1, 5]",
    r"^[^#]*;": "Semicolons are not part of the format: separate a list with commas, and write decimals as 1.5",
    r"[A-Za-z]:\\|\\\w+\.\w": "Write paths with forward slashes",
    "\N{NO-BREAK SPACE}": "It has a no-break space: type a plain one",
    r"[“”‘’]": "Write quotes as plain ones",
    r"[=:]\s*(null|None)\b": 'For no value, write "none"',
}


def read_scenario(path: FilePath, known: Collection[str], task_keywords: Callable | None = None) -> dict[str, Any]:
    """A file's keywords, spelled as in `known` and in `task_keywords(task)`. Its paths start from its folder."""
    with reading("scenario", path) as file:
        lines = "".join(text_blocks(file, _MAX_BYTES)).split("\n")
        try:
            document = _plain(_parse(_without_title(lines, known), file), "it")
        except RecursionError:
            raise ValueError("it is nested too deeply") from None
        if not isinstance(document, dict):
            raise ValueError("it must hold keywords and their values, not a list")
        version = document.pop("format_version", FORMAT_VERSION)
        if checks.integer("format_version", version, 1, 2**31) > FORMAT_VERSION:
            raise ValueError(f"format_version {version} needs a newer ofdma-gym: this one reads {FORMAT_VERSION}")
        known = [*known, *task_keywords(document["task"])] if task_keywords and "task" in document else known
        spellings = {name.lower(): name for name in known}
        scenario = {checks.choice("keyword", spellings.get(key, key), known): value for key, value in document.items()}
        if str(scenario.get("mcs")).lower() in _BUILT_IN_MCS:
            scenario["mcs"] = scenario["mcs"].lower()
        return with_paths(scenario, lambda name: str(file.absolute().parent / os.path.expanduser(name)))


def with_paths(keywords: dict[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """The keywords, with `change` applied to each name of a file among them."""

    def changed(key: str, value: Any) -> Any:
        if isinstance(value, list) and key in ("traffic", "file"):
            return [changed(key, one) for one in value]
        if isinstance(value, dict) and key in ("traffic", "mcs"):
            return {name: changed(name, one) if name in ("trace", "file") else one for name, one in value.items()}
        if not isinstance(value, str):
            return value
        is_packet_file = key == "traffic" and re.search(r"[./\\]", value) and not re.fullmatch(r"[\w.]+:\w+", value)
        is_file = key in ("trace", "file") or (key == "mcs" and value not in _BUILT_IN_MCS) or is_packet_file
        return change(value) if is_file else value

    return {key: changed(key, value) for key, value in keywords.items()}


def _without_title(lines: list[str], known: Collection[str]) -> list[str]:
    """Blank the prose above the first setting. A line that starts like a keyword stays, as a mistyped setting."""
    for number, line in enumerate(lines):
        words = re.findall(r"\w+", line.lower())
        is_setting = _SYNTAX.search(line) or (words and difflib.get_close_matches(words[0], known, cutoff=0.8))
        if is_setting and not line.lstrip().startswith("#"):
            return [""] * number + lines[number:]
    return lines


def _parse(lines: list[str], file: Path) -> Any:
    text = "\n".join(lines)
    is_json = text.lstrip().startswith("{") or file.suffix.lower() == ".json"
    try:
        return json.loads(text, object_pairs_hook=_table) if is_json else tomllib.loads(text)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = (lines[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]).strip()
        causes = [f". {cause}" for pattern, cause in _LIKELY_CAUSES.items() if re.search(pattern, line[:1000])]
        if "overwrite" in str(error):
            causes = [". The key is given twice"]
        language = "JSON" if is_json else "TOML"
        raise ValueError(f"it is not valid {language}: {error}, in {line[:80]!r}{''.join(causes[:1])}") from None


def _table(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table = {}
    for written, value in pairs:
        if (key := written.strip().lower()) in table:
            raise ValueError(f"the key {key!r} is given twice")
        table[key] = value
    return table


def _plain(value: Any, name: str) -> Any:
    """`value` as finite JSON data, with keys in lower case and None for "none"."""
    match value:
        case dict():
            return {key: _plain(item, key) for key, item in _table(value.items()).items()}
        case list():
            return [_plain(item, name) for item in value]
        case str() if UNDECODED in value:
            raise ValueError(f"{name} has letters in an unknown encoding. Save the file as UTF-8")
        case str():
            return None if value.lower() == "none" else value
        case float() if not math.isfinite(value):
            raise ValueError(f"{name} holds {'NaN' if math.isnan(value) else 'an infinite value'}")
        case int() | float() | None:
            return value
    raise ValueError(f"{name} holds a date or a time, which no keyword takes")
