"""Write docs/reference/library.md from the docstrings and equations in stdlib/."""

from pathlib import Path

from gridlang.documentation.reference import markdown

if __name__ == "__main__":
    (Path(__file__).parent.parent / "docs/reference/library.md").write_text(markdown(), encoding="utf-8")
