"""A result as one netCDF file, written a window at a time and read on demand.

Each quantity is a variable. The rest of the result is its JSON form, in which those variables are named.
"""

from __future__ import annotations

import contextlib
import hashlib
import threading
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import orjson

from gridlang.arrays import Floats, Label
from gridlang.diagnostics import GridError, error
from gridlang.results import encoding
from gridlang.results.records import AXES, Deferred, Quantity, Source, deferred, size_of
from gridlang.results.result import Record, ResultRecord

_DOCUMENT, _DIGEST = "gridlang:result", "gridlang_sha256"
_INSTANCES_A_CHUNK, _NUMBERS_AT_ONCE = 64, 2_000_000
_LOCK = threading.RLock()
"""The netCDF library takes one thread at a time."""


def is_netcdf(path: Path) -> bool:
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02")
    return False


def is_result(path: Path) -> bool:
    with contextlib.suppress(OSError), _opened(path) as file:
        return _DIGEST in file.ncattrs()
    return False


def write(record: Record, path: Path) -> None:
    taken = {_DOCUMENT}
    quantities = {_unique(name, taken): each for name, each in _quantities(record) if size_of(each)}
    names = {id(each): name for name, each in quantities.items()}
    axes: dict[tuple[str, tuple[Label, ...]], str] = {}
    dimensions = {}
    for name, each in quantities.items():
        for dim in each.dims:
            if (key := (dim, each.coords[dim])) not in axes:
                axes[key] = _unique(
                    name.rpartition(":")[2].partition(".")[0] if dim == AXES[0] and "." in name else dim,
                    taken,
                )
        dimensions[name] = [axes[dim, each.coords[dim]] for dim in each.dims]

    def entry(quantity: Quantity) -> dict[str, Any]:
        if (name := names.get(id(quantity))) is None:
            return {"data": quantity.data.tolist()}
        return {
            "variable": name,
            "coords": dimensions[name],
            "bulky": bool((own := deferred(quantity)) and own.bulky),
        }

    document = encoding.dumps(record, entry, {"axes": {name: labels for (_, labels), name in axes.items()}})
    try:
        with _opened(path, "w") as file:
            file.set_fill_off()
            file.setncattr(_DIGEST, hashlib.sha256(document).hexdigest())
            file.createDimension(f"{_DOCUMENT}:byte", len(document))
            file.createVariable(_DOCUMENT, "u1", f"{_DOCUMENT}:byte", compression="zlib")[:] = np.frombuffer(
                document, "u1"
            )
            for (_, labels), name in axes.items():
                file.createDimension(name, len(labels))
                is_whole = all(isinstance(label, int) and abs(label) < 2**63 for label in labels)
                texts = (
                    np.array(labels)
                    if is_whole
                    else np.array([str(label).replace("\0", " ") for label in labels], object)
                )
                file.createVariable(name, "i8" if is_whole else str, (name,))[:] = texts
            if record.timestamps and (time := axes.get((AXES[1], tuple(range(len(record.timestamps)))))):
                file.createVariable(_unique("timestamp", taken), str, (time,))[:] = np.array(
                    record.timestamps, object
                )
            _write_numbers(file, quantities, dimensions)
    except RuntimeError as err:
        raise OSError(0, f"{err}; the disk may be full") from None


def _write_numbers(file: Any, quantities: dict[str, Quantity], dimensions: dict[str, list[str]]) -> None:
    def variable(name: str, chunk: tuple[int, ...] | None = None) -> Any:
        if name not in file.variables:
            made = file.createVariable(
                name, "f8", dimensions[name], chunksizes=chunk, chunk_cache=chunk and 1 << 16
            )
            made.units = made.unit = quantities[name].unit
        return file.variables[name]

    sources: dict[Source, dict[str, list[str]]] = {}
    for name, each in quantities.items():
        if own := deferred(each):
            sources.setdefault(own.source, {}).setdefault(own.key, []).append(name)
        else:
            variable(name)[...] = each.data
    for source, names in sources.items():
        for key, periods, scenarios, numbers in source.pieces(list(names)):
            for name in names[key]:
                has = [AXES.index(dim) for dim in quantities[name].dims]
                chunk = (min(len(numbers), _INSTANCES_A_CHUNK), *numbers.shape[1:])
                place = tuple((slice(None), periods, scenarios)[axis] for axis in has)
                variable(name, tuple(chunk[axis] for axis in has) or None)[place] = numbers.reshape(
                    [numbers.shape[axis] for axis in has]
                )


def _quantities(record: Record) -> Iterator[tuple[str, Quantity]]:
    yield from record.values.items()
    if not isinstance(record, ResultRecord):
        yield from ((f"report:{name}", each) for name, each in record.reports.items())
        return
    network = attrs.asdict(record.network, recurse=False) if record.network else {}
    groups: list[tuple[str, Any]] = [("report", record.reports), ("dual", record.duals), ("network", network)]
    groups += [(stage.name, stage.values) for stage in record.stages if stage.values is not record.values]
    for prefix, group in groups:
        yield from ((f"{prefix}:{name}", each) for name, each in group.items() if isinstance(each, Quantity))


def _unique(name: str, taken: set[str]) -> str:
    name = unicodedata.normalize("NFC", name).encode()[:200].decode(errors="ignore")
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def read(path: Path) -> tuple[dict[str, Any], encoding.Stored]:
    """The document, and what opens its variables. Raises ValueError or KeyError for another kind of file."""
    try:
        with _opened(path) as file:
            text = file.variables[_DOCUMENT][:].tobytes()
            shapes = {name: each.shape for name, each in file.variables.items()}
    except (OSError, RuntimeError) as err:
        raise ValueError(err) from None
    document, source = orjson.loads(text), _File(path.absolute(), hashlib.sha256(text).hexdigest())
    axes = {name: encoding.labels(labels) for name, labels in document["axes"].items()}

    def stored(raw: dict[str, Any]) -> Quantity:
        dims, name = tuple(raw.get("dims", ())), raw["variable"]
        coords = {dim: axes[axis] for dim, axis in zip(dims, raw["coords"], strict=True)}
        source.layout[name] = dims, shapes[name]
        if shapes[name] != tuple(map(len, coords.values())):
            raise ValueError(f"'{name}' does not fit its axes")
        return Quantity(dims, coords, Deferred(source, name, bool(raw["bulky"])), str(raw["unit"]))

    return document, stored


class _File(Source):
    """It is opened for each reading, so that a loaded result holds no file."""

    def __init__(self, path: Path, digest: str) -> None:
        self._path, self._digest = path, digest
        self.layout: dict[str, tuple[tuple[str, ...], tuple[int, ...]]] = {}

    def pieces(self, keys: Sequence[str]) -> Iterator[tuple[str, slice, slice, Floats]]:
        for key in keys:
            dims, shape = self.layout[key]
            instances, periods, scenarios = (shape[dims.index(axis)] if axis in dims else 1 for axis in AXES)
            step = max(_NUMBERS_AT_ONCE // (instances * scenarios), 1)
            for own in (slice(first, first + step) for first in range(0, periods, step)):
                numbers = self.read(key, tuple(own if dim == "time" else slice(None) for dim in dims))
                yield key, own, slice(None), numbers.reshape(instances, -1, scenarios)

    def labelled(self, key: str) -> Any:
        from xarray.backends import BackendArray
        from xarray.core import indexing

        file = self

        class OnFile(BackendArray):
            shape, dtype = file.layout[key][1], np.dtype(float)

            def __getitem__(self, wanted: Any) -> Any:
                support = indexing.IndexingSupport.BASIC
                return indexing.explicit_indexing_adapter(
                    wanted, self.shape, support, lambda at: file.read(key, at)
                )

            def __reduce__(self) -> tuple[Any, ...]:
                return np.asarray, (file.read(key, ...),)

        wrappers: Any = indexing
        return wrappers.MemoryCachedArray(wrappers.CopyOnWriteArray(wrappers.LazilyIndexedArray(OnFile())))

    def read(self, key: str, place: Any) -> Floats:
        with (
            contextlib.suppress(OSError, RuntimeError, AttributeError, KeyError),
            _opened(self._path) as file,
        ):
            if file.getncattr(_DIGEST) == self._digest:
                return np.asarray(file.variables[key][place], float)
        raise self._gone()

    def _gone(self) -> GridError:
        return error(
            None, f"'{self._path}' has been moved or changed since it was opened", "load the result again"
        )


@contextlib.contextmanager
def _opened(path: Path, mode: Any = "r") -> Iterator[Any]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "numpy.* size changed")
        import netCDF4
    with _LOCK, netCDF4.Dataset(path.absolute(), mode) as file:
        file.set_auto_maskandscale(False)
        yield file
