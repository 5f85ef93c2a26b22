"""A seeded sweep of the solvers' claims, over every family of slot and across the stated limits."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from ofdma_experiments.checking.claims import verdicts
from ofdma_experiments.checking.families import draw_slot

_THOROUGH_EVERY = 11  # the slower solvers run on one slot in so many
_MOST_LISTED = 20


class Findings(NamedTuple):
    checked: Counter[str]  # how many slots each claim was tried on
    failed: Counter[str]
    examples: list[str]


def sweep(first: int, count: int, progress: Callable[[float], None] = lambda done: None) -> Findings:
    """Slot i depends on i alone, so a failure can be looked at by itself, and a long sweep can be split."""
    findings = Findings(Counter(), Counter(), [])
    for number in range(first, first + count):
        family, slot, generator = draw_slot(number)
        try:
            results = verdicts(slot, generator, is_thorough=number % _THOROUGH_EVERY == 0) | {"no solver fails": True}
        except (ArithmeticError, ValueError):
            results = {"no solver fails": False}
        for claim, holds in results.items():
            findings.checked[claim] += 1
            findings.failed[claim] += not holds
            if not holds and len(findings.examples) < _MOST_LISTED:
                findings.examples.append(f"slot {number} ({family}): not so that {claim}")
        progress((number + 1 - first) / count)
    return findings
