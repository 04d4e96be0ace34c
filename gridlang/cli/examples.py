"""The bundled models."""

from importlib.resources import files
from pathlib import Path

from gridlang.diagnostics import error, suggest
from gridlang.files import write_atomically

_FOLDER = Path(str(files("gridlang_models").joinpath("README.md"))).parent
_CREDITED = ("year.csv", "summer_day.csv", "week.csv")


def _models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_FOLDER.glob("*.grid"))}


def catalogue() -> str:
    titles = {
        name: path.read_text("utf-8").partition("\n")[0].lstrip("# ") for name, path in _models().items()
    }
    return "\n".join(f"{name:<{max(map(len, titles))}}  {title}" for name, title in titles.items())


def copy(name: str, folder: Path) -> str:
    """A file that is already there and differs stops the copy before anything is written."""
    models, name = _models(), name.removesuffix(".grid")
    if name not in models:
        raise error(
            None, f"there is no example '{name}'", suggest(name, models, "'gridlang example' lists them")
        )
    text = models[name].read_text("utf-8")
    wanted = {
        path.name: path
        for path in (models[name], *(p for p in sorted(_FOLDER.iterdir()) if f'"{p.name}"' in text))
    }
    if set(wanted) & set(_CREDITED):
        wanted["profiles.md"] = _FOLDER / "README.md"
    for target, source in wanted.items():
        path = folder / target
        if path.exists() and not (path.is_file() and path.read_bytes() == source.read_bytes()):
            raise error(
                None,
                f"'{path}' is already here, and differs from the example's",
                "move it, or use another folder",
            )
    for target, source in wanted.items():
        write_atomically(folder / target, source.read_bytes())
    command = text.partition("\n# Run: ")[2].partition("\n")[0] or f"gridlang solve {name}.grid"
    return f"Copied {', '.join(wanted)}. Now run: {command}"
