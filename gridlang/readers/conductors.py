"""Branches of any number of conductors, as tables of the library's parts. Voltages are in pu, admittances in MVA."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridlang.arrays import Complexes, Floats
from gridlang.readers.table import Column, ImportedFamily, Table

_DEPENDENT, _NEGLIGIBLE = 1e-10, 1e-9
_PARTS = {
    "terminals": ("_End", "node side g b"),
    "conductors": ("_Conductor", "r x"),
    "links": ("_Link", "conductor terminal turns"),
    "couplings": ("_Coupling", "first second r x skew_r skew_x"),
    "admittances": ("_Admittance", "first second g b"),
}
_UNITS = {"g": "MW", "b": "Mvar", **dict.fromkeys(["r", "x", "skew_r", "skew_x"], "1/MVA")}


class Element(NamedTuple):
    """Its admittance matrix is `turns.T @ inverse(impedance) @ turns + shunts`, and `earthing` on the diagonal.

    `nodes` count through all buses from 1, and 0 is the earth. A tap moves all but the earthing.
    """

    nodes: Sequence[int]
    sides: Sequence[int]
    turns: Floats
    impedance: Complexes
    shunts: Complexes
    earthing: Complexes


def series_part(admittance: Complexes) -> tuple[Floats, Complexes] | None:
    """The turns and the impedance of a matrix with no shunts. None if no real turns give it.

    The currents of some terminals decide those of the others, and become the conductors.
    """
    rest, pivots, size = admittance.copy(), list[int](), np.abs(admittance).max(initial=0)
    while (left := np.abs(rest.diagonal())).max(initial=0) > _DEPENDENT * size:
        pivots.append(at := int(left.argmax()))
        rest -= np.outer(rest[:, at], rest[at] / rest[at, at])
    pivots.sort()
    impedance = np.linalg.inv(admittance[pivots][:, pivots])
    turns = impedance @ admittance[pivots]
    if np.abs(turns.imag).max(initial=0) > 1e-6 or np.abs(rest).max(initial=0) > 1e-6 * size:
        return None
    whole = turns.real.round()
    is_whole = np.abs(turns.real - whole) < np.where(whole, 1e-12, _NEGLIGIBLE)
    return np.where(is_whole, whole, turns.real), impedance.astype(np.complex128)


def parts_of(branches: ImportedFamily, elements: Sequence[Element]) -> Iterator[ImportedFamily]:
    """The families of parts for a family of the device `Branch`."""
    rows: dict[str, list[tuple[float, ...]]] = {name: [] for name in _PARTS}
    for owner, element in enumerate(elements):
        _add(rows, owner, element)
    labels, spans = branches.table.columns["name"].cells, branches.table.rows
    for name, (device, headings) in _PARTS.items():
        if rows[name]:
            owners, *cells = zip(*rows[name], strict=True)
            columns = {
                key: Column(own, _UNITS.get(key, ""))
                for key, own in zip(headings.split(), cells, strict=True)
            }
            table = Table(
                {"owner": Column([labels[at] for at in owners]), **columns}, [spans[at] for at in owners]
            )
            yield ImportedFamily(f"{branches.name}._{name}", device, table, branches.name)


def _add(rows: dict[str, list[tuple[float, ...]]], owner: int, element: Element) -> None:
    terminal, conductor = len(rows["terminals"]) + 1, len(rows["conductors"]) + 1
    for node, side, y in zip(element.nodes, element.sides, element.earthing.tolist(), strict=True):
        rows["terminals"].append((owner, node, side, y.real, y.imag))
    impedance, shunts = element.impedance.tolist(), element.shunts.tolist()
    for one, (turns, row) in enumerate(zip(element.turns.tolist(), impedance, strict=True)):
        rows["conductors"].append((owner, row[one].real, row[one].imag))
        rows["links"] += [
            (owner, conductor + one, terminal + at, each) for at, each in enumerate(turns) if each
        ]
        for other in range(one):
            mutual, skew = (row[other] + impedance[other][one]) / 2, (row[other] - impedance[other][one]) / 2
            skew *= abs(skew) > _NEGLIGIBLE * abs(row[one])
            if abs(mutual) + abs(skew) > 1e-12 * abs(row[one]):
                ends = conductor + one, conductor + other
                rows["couplings"].append((owner, *ends, mutual.real, mutual.imag, skew.real, skew.imag))
    for one, row in enumerate(shunts):
        between = [(terminal + other, -y) for other, y in enumerate(row[:one])]
        for other, y in ((0, sum(row)), *between):
            if abs(y) > _NEGLIGIBLE * abs(row[one]) and (element.nodes[one] or other):
                rows["admittances"].append((owner, terminal + one, other, y.real, y.imag))
