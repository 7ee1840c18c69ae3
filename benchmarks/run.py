"""Runs the named benchmarks, prints their tables, and writes them into the manual.

Each is a function that yields a header and then rows. Its table replaces what stands between
`<!-- name -->` and `<!-- end -->` in docs/.
"""

import re
import sys
import warnings

import accuracy
import benders
import browser
import classroom
import practice
import ratios
import scaling
import sddp
import variance_shares

import convex
from support import ROOT

TABLES = {
    "ratios": ratios.table,
    "benders": benders.table,
    "methods": benders.methods,
    "convex": convex.table,
    "practice": practice.table,
    "sddp": sddp.table,
    "scaling": scaling.table,
    "browser": browser.responsiveness,
    "classroom": classroom.table,
    "classes": classroom.one_after_another,
    "dimensions": accuracy.dimensions,
    "choices": accuracy.choices,
    "coverage": accuracy.coverage,
    "decisions": accuracy.decisions,
    "horizon": accuracy.horizon,
    "shares": variance_shares.table,
}


def run(name: str) -> None:
    lines = []
    for row in TABLES[name]():
        lines.append(f"| {' | '.join(row)} |" + ("" if lines else f"\n|{'---|' * len(row)}"))
        print(lines[-1], flush=True)
    print()
    place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.S)
    for page in (ROOT / "docs").glob("*.md"):
        if place.search(text := page.read_text(encoding="utf-8")):
            # Once only: after an empty place, a second match would reach into the next section.
            text = place.sub(lambda _: "\n".join(lines) + "\n", text, count=1)
            page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for chosen in sys.argv[1:]:
        run(chosen)
