"""A seeded sweep of the solvers' claims, on both links, over every family of slot and across the stated limits."""

import functools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ofdma_experiments.checking import blocks, claims, families
from ofdma_gym import checks

_THOROUGH_EVERY = 11  # the slower solvers run on one slot in so many
_NR_EVERY = 50  # a sweep of both links has a slot of the NR link for so many of the paper's
_MOST_LISTED = 20


class Findings(NamedTuple):
    checked: Counter[str]  # how many slots each claim was tried on
    failed: Counter[str]
    examples: list[str]


def sweep(
    first: int, count: int, progress: Callable[[float], None] = lambda done: None, link: str | None = None
) -> Findings:
    """A link's slot i depends on i alone, so a failure can be looked at by itself, and a long sweep can be split."""
    link = None if link is None else checks.choice("link", link, ("paper", "nr"))
    findings = Findings(Counter(), Counter(), [])
    for number in range(first, first + count):
        for name, verdicts in _slots(number, link):
            try:
                results = verdicts() | {"no solver fails": True}
            except (ArithmeticError, ValueError):
                results = {"no solver fails": False}
            for claim, holds in results.items():
                findings.checked[claim] += 1
                findings.failed[claim] += not holds
                if not holds and len(findings.examples) < _MOST_LISTED:
                    findings.examples.append(f"{name}: not so that {claim}")
        progress((number + 1 - first) / count)
    return findings


def _slots(number: int, link: str | None) -> Iterator[tuple[str, Callable[[], dict[str, bool]]]]:
    """The name and the check of each slot that takes its turn at this number."""
    if link != "nr":
        family, slot, generator = families.draw_slot(number)
        is_thorough = number % _THOROUGH_EVERY == 0
        yield f"slot {number} ({family})", functools.partial(claims.verdicts, slot, generator, is_thorough)
    if link == "nr" or (link is None and number % _NR_EVERY == 0):
        own = number if link == "nr" else number // _NR_EVERY
        block_slot, generator = blocks.draw_slot(own)
        yield f"slot {own} of --link nr ({block_slot})", functools.partial(blocks.verdicts, block_slot, generator)
