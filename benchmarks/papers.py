"""The four papers' default studies, and their own methods beside ours, as whole processes.

    python benchmarks/papers.py [NAME ...]

Exits with 1 if a plan fails the AC check, or if another method beats our bound. `pictures` draws the manual's
pictures, from the results that `gridlang paper NAME FILE.html --results build/papers` keeps.
"""

import functools
import tempfile
from pathlib import Path

from processes import HERE, MODELS, main, ours

from gridlang.papers.writing import PAPERS, write_paper


@functools.cache
def default(name):
    return ours(MODELS / f"{name}.grid")


def beside_ours(name, *flags):
    best, theirs = default(name), ours(MODELS / f"{name}.grid", *flags)
    print(f"  {theirs['seconds'] / best['seconds']:.1f} times our time")
    return theirs["ac_check"]["passed"], best, theirs


def ldbas():
    """It reports the expected cost alone, so our bound on the weighted sum does not apply."""
    return beside_ours("sop_planning", "--set", "method=paper")[0]


def swarm():
    """On the paper's 50 scenarios, and so against our method on those alone."""
    passed, _, theirs = beside_ours("reactive_planning", "--set", "method=paper")
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder) / "fifty.grid"
        text = (MODELS / "reactive_planning.grid").read_text().replace(', refine = method != "paper"', "")
        model.write_text(text.replace('"year.csv"', f'"{(MODELS / "year.csv").as_posix()}"'))
        return passed and ours(model)["bound"] <= theirs["objective"] * (1 + 1e-6)


def kkt():
    return beside_ours("flexibility_planning", "--set", "by_kkt=true")[0]


def pictures():
    kept = HERE.parent / "build" / "papers"
    for name in PAPERS:
        first = write_paper(name, kept / f"{name}.html", {}, kept)[0]
        first.picture.savefig(
            HERE.parent / "docs" / "explanation" / "papers" / f"{name}.png",
            dpi=90,
            metadata={"Software": None},
        )
    return True


if __name__ == "__main__":
    studies = {name: lambda name=name: default(name)["ac_check"]["passed"] for name in PAPERS}
    main({**studies, "kkt": kkt, "swarm": swarm, "ldbas": ldbas, "pictures": pictures})
