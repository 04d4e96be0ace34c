"""Writing a file so that a reader sees the old content or the new, never a part."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from gridlang.diagnostics import error


def write_atomically(path: Path, content: bytes) -> None:
    with drafted(path) as draft:
        draft.write_bytes(content)


@contextlib.contextmanager
def drafted(path: Path) -> Iterator[Path]:
    """A file to write to, which takes the place of `path` if all goes well."""
    try:
        if path.exists() and not path.is_file() and not path.is_dir():
            yield path  # A pipe or a device must not be replaced.
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{target.name}.{os.getpid()}.tmp")
        try:
            yield draft
            if target.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
    except OSError as err:
        raise error(None, f"cannot write '{path}': {err.strerror}", "name another place") from None


def check_writable(folder: Path) -> None:
    """Refuse, before any long work, a folder that can neither be written nor made."""
    absolute = Path(os.path.abspath(folder))
    nearest = next(each for each in (absolute, *absolute.parents) if os.path.lexists(each))
    if not os.path.isdir(nearest) or not os.access(nearest, os.W_OK):
        raise error(
            None, f"cannot write in '{nearest}', which is no folder or is read-only", "name another place"
        )
