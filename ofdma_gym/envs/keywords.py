"""The keywords of the environments, as `help` shows them. Each is described where it is declared."""

import dataclasses
import inspect
import textwrap
from typing import Any, TypeVar

from ofdma_gym.assembly.catalogue import CHOICES, summary_of
from ofdma_gym.simulation.settings import SHARED_KEYWORDS, Settings

C = TypeVar("C", bound=type)


def described_keywords() -> dict[str, tuple[str, Any]]:
    """Each keyword's meaning, and its default."""
    fields = {field.name: field for field in dataclasses.fields(Settings) if field.name in SHARED_KEYWORDS}
    owners: dict[str, list[str]] = {}
    for choice, part in CHOICES.items():
        for field in dataclasses.fields(part.Keywords):
            fields.setdefault(field.name, field)
            owners.setdefault(field.name, []).append(choice)
    described = {}
    for name, field in fields.items():
        scope = [f"with {' or '.join(owners[name])},"] if name in owners else []
        values = [
            f"{one.partition('=')[2]}: {summary_of(CHOICES[one])}" for one in CHOICES if one.startswith(f"{name}=")
        ]
        described[name] = " ".join([*scope, *getattr(field.type, "__metadata__", ()), *values]), field.default
    return described


def with_keywords(env_class: C) -> C:
    """Add every keyword to the class's docstring, which ends in its `Args`, and to its signature."""
    keywords = described_keywords()
    lines = [f"{name}: {meaning} Default: {default!r}." for name, (meaning, default) in keywords.items()]
    wrapped = [textwrap.fill(line, 116, initial_indent=" " * 4, subsequent_indent=" " * 8) for line in lines]
    env_class.__doc__ = "\n".join([inspect.cleandoc(env_class.__doc__ or ""), *wrapped])

    constructor = vars(env_class)["__init__"]
    *own, others = inspect.signature(constructor).parameters.values()
    named = [inspect.Parameter(name, others.KEYWORD_ONLY, default=default) for name, (_, default) in keywords.items()]
    constructor.__signature__ = inspect.Signature([*own, *named, others.replace(annotation=others.empty)])
    return env_class
