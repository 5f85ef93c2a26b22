"""Messages that fit a terminal. In a pipe or a log each stays one line, for the programs that read it."""

import os
import shlex
import sys
from collections.abc import Sequence
from typing import TextIO

from ofdma_agents.scoring.table import WIDTH, printable, wrapped

_CONTINUED = " \\"


def has_width(stream: TextIO) -> bool:
    return stream.isatty() or "COLUMNS" in os.environ


def say(text: str, stream: TextIO | None = None, indent: str = "") -> None:
    stream, text = stream or sys.stdout, printable(text)
    print(wrapped(text, indent) if has_width(stream) else indent + text, file=stream)


def say_command(command: str, lead: str = "") -> None:
    """A command to copy, after the words that lead to it."""
    if not has_width(sys.stdout):
        print(printable(f"{lead or ' '} {command}"))
        return
    if lead:
        say(lead)
    print(*continued(shlex.split(command), "  ", WIDTH), sep="\n")


def continued(words: Sequence[str], start: str, width: int) -> list[str]:
    """A shell command in lines that end in backslashes. An option stays with its value."""
    phrases: list[str] = []
    for before, word in zip(["", *words], words, strict=False):
        is_value = before.startswith("--") and not word.startswith("--")
        phrases.append((phrases.pop() + " " if is_value else "") + printable(shlex.quote(word)))
    lines = [start + phrases[0]]
    for phrase in phrases[1:]:
        if len(f"{lines[-1]} {phrase}{_CONTINUED}") <= width:
            lines[-1] += " " + phrase
        else:
            lines[-1] += _CONTINUED
            lines.append("    " + phrase)
    return lines
