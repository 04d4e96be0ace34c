"""Exact linear forms of what depends on integers: any function of one, and products with them."""

import functools

import numpy as np

from gridlang.arrays import Bools, Floats, Ints, ranges
from gridlang.ir import FAR, Affine, Atom, functions
from gridlang.passes.logic import big_m, switched_copy
from gridlang.passes.workspace import Rows, Workspace

MOST_VALUES = 256
"""A function of an integer is tabulated, with one binary a value, up to this many values."""


class Discrete:
    def __init__(self, work: Workspace) -> None:
        self._work = work
        self._columns = work.problem.columns
        self._first_choice = np.full(len(self._columns), -1)
        self._first_bit = np.full(len(self._columns), -1)
        self._first_part: dict[tuple[int, int], int] = {}

    def covers(self, atom: Atom) -> Bools:
        if not self._columns.integer.any():
            return np.zeros(len(atom.columns), bool)
        tabulated = self._roots[atom.columns] >= 0
        if atom.function in ("product", "abs"):
            return np.asarray(tabulated | self._discrete_factors(atom).any(axis=0))
        return tabulated

    def is_logic(self, atom: Atom) -> Bools:
        """Whether it multiplies a condition by what integers decide. Relaxed as it stands, that falls into pieces."""
        if atom.function != "product" or not self._columns.integer.any():
            return np.zeros(len(atom.columns), bool)
        is_step = np.zeros(len(self._columns), bool)
        for each in self._work.problem.atoms:
            is_step[each.columns] = each.function == "step"
        has_step = atom.by_argument(~atom.arguments.all_terms(~is_step[atom.arguments.columns])).any(axis=0)
        return np.asarray(has_step & self._discrete_factors(atom).all(axis=0))

    def add(self, atom: Atom) -> None:
        tabulated = self._roots[atom.columns] >= 0
        if atom.function == "product":
            factors = self._discrete_factors(atom)
            first = factors[0] & ~tabulated
            for position, chosen in enumerate((first, factors[1] & ~first & ~tabulated)):
                if chosen.any():
                    self._add_products(atom.take(chosen), position)
        if atom.function == "abs" and not tabulated.all():
            self._add_distances(atom.take(~tabulated))
        if tabulated.any():
            columns = atom.columns[tabulated]
            choices, owner, values = self._table(columns)
            value = (Affine.of_columns(choices) * values).scatter(owner, len(columns))
            self._equate(value - Affine.of_columns(columns), self._columns.tags[columns])

    @functools.cached_property
    def _limits(self) -> tuple[Floats, Floats]:
        """The least value of each integer column, and how many more it has."""
        integer = self._columns.integer
        low, span = np.zeros(len(integer)), np.zeros(len(integer))
        least, most = self._work.proved_range(Affine.of_columns(np.flatnonzero(integer)))
        low[integer] = np.ceil(least - 1e-9)
        span[integer] = np.maximum(np.floor(most + 1e-9) - low[integer], 0)
        return low, span

    @functools.cached_property
    def _roots(self) -> Ints:
        """For each column, the one small integer column that decides it, or -1."""
        small = self._columns.integer & (self._limits[1] < MOST_VALUES)
        roots = np.where(small, np.arange(len(small)), -1)
        for atom in self._work.problem.atoms:
            if atom.function != "step":
                element, found = atom.arguments.rows % len(atom.columns), roots[atom.arguments.columns]
                least, most = np.full(len(atom.columns), len(roots)), np.full(len(atom.columns), -1)
                np.minimum.at(least, element, found)
                np.maximum.at(most, element, found)
                roots[atom.columns] = np.where(least == most, least, -1)
        return roots

    @functools.cached_property
    def _values(self) -> tuple[Floats, Ints]:
        """Each decided column's value at each value of its root, and the column's place in that table."""
        decided = self._roots >= 0
        atoms = [a.take(decided[a.columns]) for a in self._work.problem.atoms if a.function != "step"]
        low, span = self._limits
        table = []
        for offset in range(int(span[self._roots[decided]].max()) + 1):
            x = np.where(decided, low, 0) + np.minimum(offset, span)
            for atom in atoms:
                if len(atom.columns):
                    with np.errstate(all="ignore"):
                        u = atom.inputs(x, self._columns.scale)
                        x[atom.columns] = functions.value(atom.function, u, atom.parameter)
            table.append(x[decided])
        return np.array(table), np.cumsum(decided) - 1

    def _discrete_factors(self, atom: Atom) -> Bools:
        columns = atom.arguments.columns
        whole = self._columns.integer[columns] & np.isfinite(self._limits[1][columns])
        return atom.by_argument(atom.arguments.all_terms(whole | (self._roots[columns] >= 0)))

    def _table(self, columns: Ints) -> tuple[Ints, Ints, Floats]:
        """For every value of each column's root: its binary, the column's position and the column's value."""
        roots = self._roots[columns]
        new = np.unique(roots[self._first_choice[roots] < 0])
        choices, owner, offset = self._new_binaries(new, self._limits[1][new] + 1, self._first_choice)
        self._equate(choices.scatter(owner, len(new)) - 1, self._columns.tags[new])
        self._tie(new, (choices * offset).scatter(owner, len(new)))

        owner, offset = _enumerate(self._limits[1][roots] + 1)
        table, place = self._values
        binaries, values = self._first_choice[roots][owner] + offset, table[offset, place[columns][owner]]
        self._work.builder.columns.upper[binaries[~np.isfinite(values)]] = 0
        return binaries, owner, np.where(np.isfinite(values), values, 0)

    def _in_bits(self, columns: Ints) -> Affine:
        """Each integer column as its least value plus a binary number. A binary stands for itself."""
        low, span = self._limits
        if self._work.far == "cap" and len(far := np.unique(columns[span[columns] > 2 * FAR])):
            least = np.clip(-FAR, low[far], low[far] + span[far] - 2 * FAR)
            low[far], span[far] = least, 2 * FAR
            self._work.assumed += [
                Affine.of_columns(far) - (least + 2 * FAR),
                -Affine.of_columns(far) + least,
            ]
        wide = (low != 0) | (span > 1)
        digits = np.ceil(np.log2(span + 1))
        new = np.unique(columns[wide[columns] & (self._first_bit[columns] < 0)])
        bits, owner, place = self._new_binaries(new, digits[new], self._first_bit)
        self._tie(new, (bits * 2.0**place).scatter(owner, len(new)))
        owner, place = _enumerate(np.where(wide[columns], digits[columns], 1))
        first = np.where(wide, self._first_bit, np.arange(len(wide)))[columns]
        return Affine(owner, first[owner] + place, (2.0**place).astype(np.float64), low[columns])

    def _add_products(self, atom: Atom, position: int) -> None:
        """`binary * z` splits `z` into a part that is on with the binary and one that is off: its convex hull."""
        work, tags, count = self._work, self._work.tags_of(atom), len(atom.columns)
        factor, other = atom.argument(position), atom.argument(1 - position)
        whole = self._columns.integer[factor.columns]
        # An integer joins the table of its own functions, so that all of them share one split.
        pairs = factor.rows * (len(self._columns) + 1) + self._roots[factor.columns] + 1
        whole &= ~np.isin(pairs, pairs[~whole])

        def share(on: Affine, element: Ints) -> Affine:
            return switched_copy(work, other.take(element), on, tags[element], "this product")

        bits = factor.with_terms(whole)
        bits = bits.substitute(np.ones(len(bits.rows), bool), self._in_bits(bits.columns)).merged()
        on = Affine.of_columns(bits.columns)
        shares = share(on, bits.rows)
        self._equate(shares + share(-on + 1, bits.rows) - other.take(bits.rows), tags[bits.rows])
        product = other * bits.constant + (shares * bits.weights).scatter(bits.rows, count)

        if not whole.all():
            terms = factor.with_terms(~whole)
            _, firsts, group = np.unique(pairs[~whole], return_index=True, return_inverse=True)
            choices, owner, values = self._table(terms.columns)
            own = terms.rows[firsts]
            parts, places = self._split(other.take(own), terms.columns[firsts], tags[own])
            shares = parts.take(
                places[group[owner]] + choices - self._first_choice[self._roots[terms.columns]][owner]
            )
            product = product + (shares * (values * terms.weights[owner])).scatter(terms.rows[owner], count)
        self._equate(product - Affine.of_columns(atom.columns), tags)

    def _split(self, other: Affine, columns: Ints, tags: Ints) -> tuple[Affine, Ints]:
        """Each row of `other` in parts, one for each value of a column's root; and where each row's parts begin.

        Products that split one column by one root share its parts, or a relaxation could give each its own.
        """
        roots, is_single = self._roots[columns], (other.term_counts() == 1) & (other.constant == 0)
        column, weight = np.full(len(other), -1), np.ones(len(other))
        single = is_single[other.rows]
        column[other.rows[single]], weight[other.rows[single]] = other.columns[single], other.weights[single]
        keys = [
            (int(r), int(c)) if c >= 0 else (-1, at)
            for at, (r, c) in enumerate(zip(roots, column, strict=True))
        ]
        missing = {key: at for at, key in enumerate(keys) if key not in self._first_part}
        new = np.array(list(missing.values()), np.int64)
        (choices, owner, _), unit = self._table(columns[new]), other.take(new) * (1 / weight[new])
        on = Affine.of_columns(choices)
        shares = switched_copy(self._work, unit.take(owner), on, tags[new][owner], "this product")
        self._equate(shares.scatter(owner, len(new)) - unit, tags[new])
        made = dict(
            zip(missing, shares.columns[np.searchsorted(owner, np.arange(len(new)))].tolist(), strict=True)
        )
        self._first_part |= {key: first for key, first in made.items() if key[0] >= 0}
        firsts = np.array([made[key] if key in made else self._first_part[key] for key in keys], np.int64)
        row, offset = _enumerate(self._limits[1][roots] + 1)
        return Affine.of_columns(firsts[row] + offset) * weight[row], np.flatnonzero(offset == 0)

    def _add_distances(self, atom: Atom) -> None:
        """`abs(u)` splits `u` into its positive and its negative part, of which a binary allows one."""
        work, tags, u = self._work, self._work.tags_of(atom), atom.arguments
        low, high = (work.finite(side, u, tags, "this comparison or 'abs'") for side in work.proved_range(u))
        rising = Affine.of_columns(work.builder.add_columns(tags, 0, 1, integer=True))
        y = Affine.of_columns(atom.columns)
        for side, most, on in ((u, high, rising), (-u, -low, -rising + 1)):
            work.add(Rows.helping(-y - side, tags))
            work.add(Rows.helping(y + side - big_m(work, side, most, on, tags) * 2, tags))

    def _new_binaries(self, columns: Ints, counts: Floats, firsts: Ints) -> tuple[Affine, Ints, Ints]:
        owner, offset = _enumerate(counts)
        binaries = self._work.builder.add_columns(self._columns.tags[columns][owner], 0, 1, integer=True)
        firsts[columns[owner[offset == 0]]] = binaries[offset == 0]
        return Affine.of_columns(binaries), owner, offset

    def _tie(self, columns: Ints, above_least: Affine) -> None:
        self._equate(
            above_least + self._limits[0][columns] - Affine.of_columns(columns), self._columns.tags[columns]
        )

    def _equate(self, body: Affine, tags: Ints) -> None:
        self._work.add(Rows.helping(body, tags), equality=True)


def _enumerate(counts: Floats) -> tuple[Ints, Ints]:
    """Pairs `(i, k)` for every `k < counts[i]`."""
    whole = counts.astype(np.int64)
    return np.repeat(np.arange(len(whole)), whole), ranges(np.zeros_like(whole), whole)
