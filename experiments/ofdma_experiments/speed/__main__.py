"""Measure sections of the speed benchmark, and write them into the manual. Run it in the project's folder."""

import argparse
import sys
from pathlib import Path

from ofdma_experiments.speed import SECTIONS, USUAL, measure_sections, page, table


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m ofdma_experiments.speed", description=__doc__)
    parser.add_argument("sections", nargs="*", default=USUAL, help=f"of: {', '.join(SECTIONS)}")
    names, docs = list(dict.fromkeys(parser.parse_args().sections)), Path("docs")
    if unknown := [name for name in names if name not in SECTIONS]:
        parser.error(f"there is no section {', '.join(unknown)}. Choose from: {', '.join(SECTIONS)}")
    if not (docs / page.PAGE).is_file():
        parser.error(f"there is no {docs / page.PAGE} here: run this in the project's folder")
    machine = {"machine": page.machine()} if set(USUAL) <= set(names) else {}
    sections = measure_sections(names, lambda done: print(f"timing {done:.0%}", file=sys.stderr))
    print("\n\n".join(map(table, sections.values())))
    page.publish(docs, machine | sections)


if __name__ == "__main__":
    main()
