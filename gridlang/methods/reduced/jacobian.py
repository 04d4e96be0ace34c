"""The network's equations and their derivatives, for many operating points at once.

The unknowns are the values of the atoms, then the states. Each atom has the equation `value - function = 0`.
"""

import numpy as np
from attrs import evolve, field, frozen

from gridlang.arrays import Bools, Floats, Ints, Sparse, join, max_at, sparse
from gridlang.ir import Affine, Atom, functions
from gridlang.methods.reduced.elimination import Elimination, plan_elimination

_MOST_STEPS, _SOLVED, _NEAR, _STEEPEST = 15, 1e-9, 1e-4, 1e8


@frozen(eq=False)
class Factored:
    """The derivatives at some operating points: by the unknowns as factors, and by the controls as entries."""

    factors: Floats
    by_controls: Floats


@frozen(eq=False)
class Jacobian:
    """`mixing` turns a row of ones and the atoms' slopes into the factors' entries, then those by the controls."""

    equations: Affine
    atoms: tuple[Atom, ...]
    unknowns: Ints
    controls: Ints
    sizes: Floats
    elimination: Elimination
    mixing: Sparse
    control_rows: Ints
    control_columns: Ints
    _matrices: dict[Affine, Sparse] = field(factory=dict, init=False)

    @property
    def atom_count(self) -> int:
        return len(self.unknowns) - len(self.equations)

    def for_points(self, count: int) -> "Jacobian":
        """With the compiled kernel, if so many operating points pay for loading it."""
        work = self.elimination.size * (count + 1000) * (1 + len(self.controls) / 10)
        return evolve(self, elimination=evolve(self.elimination, compiled=work > 1e7))

    def settle(self, x: Floats) -> tuple[Bools, Factored]:
        """Newton's method on the states, in place. Returns where it has converged, and the derivatives there."""
        states, factored, last = self.unknowns[self.atom_count :], None, np.full(x.shape[1], np.inf)
        for step in range(_MOST_STEPS + 1):
            inputs = [self._complete(atom, x) for atom in self.atoms]
            residual = self.equations.at(x)
            miss = (np.abs(residual) / self.sizes[:, None]).max(axis=0)
            open_ = (miss > _SOLVED) & ((miss < last) | (step < 4))
            is_done = step == _MOST_STEPS or not open_.any()
            # So near the solution, the last factors are as good as new ones for one more step.
            if factored is None or is_done or miss[open_].max() > _NEAR:
                factored = self._factored(inputs, x.shape[1])
            if is_done:
                break
            right = np.zeros((len(self.unknowns), 1, x.shape[1]))
            right[self.atom_count :, 0], last = residual, miss
            x[states] -= self.elimination.solve(factored.factors, right)[self.atom_count :, 0]
        assert factored is not None
        return miss <= 100 * _SOLVED, factored

    def adjoint(self, factored: Factored, slopes: Floats) -> tuple[Floats, Floats]:
        """For a function with these slopes by column: the equations' multipliers, and its slopes by the controls."""
        multipliers = self.elimination.solve_transposed(factored.factors, -slopes[: len(self.unknowns)])
        count = len(self.control_rows)
        summing = sparse.csr_array(
            (np.ones(count), (self.control_columns, np.arange(count))), (len(self.controls), count)
        )
        return multipliers, slopes[len(self.unknowns) :] + summing @ (
            factored.by_controls * multipliers[self.control_rows]
        )

    def sensitivities(self, factored: Factored, chosen: Ints) -> Floats:
        """The slopes of the unknowns, then of the controls: by column, chosen control and operating point."""
        place = np.full(len(self.controls), -1)
        place[chosen] = np.arange(len(chosen))
        own, count = place[self.control_columns] >= 0, factored.factors.shape[1]
        right = np.zeros((len(self.unknowns) + len(self.controls), len(chosen), count))
        right[self.control_rows[own], place[self.control_columns[own]]] = -factored.by_controls[own]
        right[: len(self.unknowns)] = self.elimination.solve(factored.factors, right[: len(self.unknowns)])
        right[len(self.unknowns) + chosen, np.arange(len(chosen))] = 1
        return right

    def response(self, factored: Factored, step: Floats) -> Floats:
        """How the unknowns, then the controls, move with this step of the controls."""
        count = len(self.control_rows)
        summing = sparse.csr_array(
            (np.full(count, -1.0), (self.control_rows, np.arange(count))), (len(self.unknowns), count)
        )
        right = summing @ (factored.by_controls * step[self.control_columns])
        return np.vstack([self.elimination.solve(factored.factors, right[:, None])[:, 0], step])

    def over_own_columns(self, affine: Affine) -> Sparse:
        """Its weights on the unknowns, then the controls."""
        if affine not in self._matrices:
            own = np.append(self.unknowns, self.controls)
            self._matrices[affine] = affine.matrix(int(max(own.max(), affine.columns.max(initial=0))) + 1)[
                :, own
            ]
        return self._matrices[affine]

    @staticmethod
    def _complete(atom: Atom, x: Floats) -> Floats:
        u = atom.by_argument(atom.arguments.at(x))
        u = np.maximum(u, 0) if atom.function == "power" and atom.parameter[0] % 1 else u
        x[atom.columns] = functions.value(atom.function, u, atom.parameter)
        return u

    def _factored(self, inputs: list[Floats], count: int) -> Factored:
        entries = self.mixing @ _slopes(self.atoms, inputs, count)
        self.elimination.factor(entries[: self.elimination.size])
        return Factored(entries[: self.elimination.size], entries[self.elimination.size :])


def jacobian_of(
    equations: Affine, atoms: tuple[Atom, ...], states: Ints, controls: Ints, start: Floats, scale: Floats
) -> Jacobian | None:
    """None if the equations do not fix the states near `start`."""
    unknowns = join([*(atom.columns for atom in atoms), states], np.int64)
    count, defined = len(unknowns), len(unknowns) - len(states)
    place = np.full(len(start), -1)
    place[np.append(unknowns, controls)] = np.arange(count + len(controls))
    own, first = np.arange(defined), 1
    terms = [
        (own, own, np.ones(defined), 0 * own),
        (defined + equations.rows, place[equations.columns], equations.weights, 0 * equations.rows),
    ]
    for atom in atoms:
        arguments = atom.arguments
        rows = place[atom.columns][arguments.rows % len(atom.columns)]
        terms.append((rows, place[arguments.columns], -arguments.weights, first + arguments.rows))
        first += len(arguments)
    rows, columns, weights, slopes = (np.concatenate(part) for part in zip(*terms, strict=True))
    known = columns < 0
    cells, entry = np.unique(columns[~known] * count + rows[~known], return_inverse=True)
    mixing = sparse.csr_array((weights[~known], (entry, slopes[~known])), (len(cells), first))
    columns, rows = np.divmod(cells, count)
    inner = int((columns < count).sum())

    inputs = [atom.inputs(start, scale)[..., None] for atom in atoms]
    with np.errstate(all="ignore"):
        typical = (mixing @ _slopes(atoms, inputs, 1))[:inner, 0] * scale[unknowns][columns[:inner]]
    sizes = np.append(
        scale[unknowns[:defined]],
        max_at(equations.rows, np.abs(equations.weights) * scale[equations.columns], len(equations)),
    )
    elimination = plan_elimination(
        rows[:inner], columns[:inner], typical / sizes[rows[:inner]], own[::-1].tolist(), count
    )
    if elimination is None:
        return None
    stored = np.append(elimination.slots, elimination.size + np.arange(len(cells) - inner))
    mixing = sparse.csr_array(
        (weights[~known], (stored[entry], slopes[~known])), (elimination.size + len(cells) - inner, first)
    )
    return Jacobian(
        equations,
        atoms,
        unknowns,
        controls,
        sizes[defined:],
        elimination,
        mixing,
        rows[inner:],
        columns[inner:] - count,
    )


def _slopes(atoms: tuple[Atom, ...], inputs: list[Floats], count: int) -> Floats:
    slopes = [np.ones((1, count))]
    for atom, u in zip(atoms, inputs, strict=True):
        slope = functions.gradient(atom.function, u, atom.parameter).reshape(-1, count)
        is_steep = atom.function == "power" and atom.parameter[0] < 1
        slopes.append(np.clip(slope, -_STEEPEST, _STEEPEST) if is_steep else slope)
    return np.vstack(slopes)
