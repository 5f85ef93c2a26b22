"""Keep measurements in docs/timings.csv, and fill the tables of docs/speed.md from it."""

import csv
import importlib.metadata
import os
import platform
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from ofdma_experiments.speed.rows import Row, table

FORMAT_VERSION = 1
RESULTS, PAGE = "timings.csv", "speed.md"
_TABLE = re.compile(r"(<!-- timings: (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)

Sections = Mapping[str, Sequence[Row]]


def machine() -> list[Row]:
    """What is measured on, and how busy it is."""
    import psutil

    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.is_file() else None
    processor = f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores"
    versions = [f"{name} {importlib.metadata.version(name)}" for name in ("numpy", "numba", "torch")]
    software = ", ".join([f"Python {platform.python_version()}", *versions])
    return [Row(f"{processor}, with a load average of {psutil.getloadavg()[0]:.1f} at the start. {software}.")]


def write(path: Path, sections: Sections) -> None:
    """A line for each row. The rounds' values are parted by spaces."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["format_version", "section", *Row._fields])
        for name, rows in sections.items():
            for row in rows:
                cells = [" ".join(f"{one:.5g}" for one in cell) if isinstance(cell, tuple) else cell for cell in row]
                writer.writerow([FORMAT_VERSION, name, *cells])


def read(path: Path) -> dict[str, list[Row]]:
    sections: dict[str, list[Row]] = {}
    with path.open(encoding="utf-8", newline="") as file:
        for line in csv.DictReader(file):
            if line.get("format_version") != str(FORMAT_VERSION):
                raise ValueError(f"{path} is not a file of timings of format version {FORMAT_VERSION}")
            values, others = (tuple(map(float, line[name].split())) for name in ("values", "others"))
            target = float(line["target"]) if line["target"] else None
            row = Row(line["what"], values, line["unit"], line["against"], others, line["is_speedup"] == "True", target)
            sections.setdefault(line["section"], []).append(row)
    return sections


def filled(page: str, sections: Sections) -> str:
    """With a section between each `<!-- timings: name -->` and its `<!-- end -->`."""

    def fill(found: re.Match[str]) -> str:
        rows = sections.get(found[2], [Row("Not measured.")])
        text = table(rows) if any(row.values for row in rows) else " ".join(row.what for row in rows)
        return f"{found[1]}\n{text}\n\n{found[3]}"

    return _TABLE.sub(fill, page)


def publish(folder: Path, sections: Sections) -> None:
    """These sections replace those of the same names, and the others stay."""
    results, page = folder / RESULTS, folder / PAGE
    write(results, {**(read(results) if results.exists() else {}), **sections})
    page.write_text(filled(page.read_text(encoding="utf-8"), read(results)), encoding="utf-8")
