"""A model's first problem, in forms that other programs can take further."""

from typing import Any

import numpy as np

from gridlang.diagnostics import error
from gridlang.export.lp import lp_text
from gridlang.export.mps import mps_text
from gridlang.export.names import name_program
from gridlang.export.text import problem_text
from gridlang.export.unscaling import unscaled
from gridlang.ir import Program
from gridlang.methods.multiobjective.goals import weighted_goal
from gridlang.passes import CONIC, lower
from gridlang.studies.preparation import Study
from gridlang.studies.request import as_input_errors


class Handover:
    """Lazy constraints are stated in full, since no one will add them later."""

    def __init__(self, study: Study) -> None:
        prepared = study.check_all(study.scenarios(study.steps[0]), written_out=True)
        tradeoff, self._goal = prepared.strategy.tradeoff, prepared.goals[0]
        for level in prepared.levels[1:]:
            if level.goals:
                raise error(
                    level.span,
                    "a follower's problem cannot be handed over",
                    "remove 'follows' to get both levels as one",
                )
        if tradeoff and tradeoff.name == "weighted":
            self._goal = weighted_goal(prepared.goals, tradeoff.numbers["weights"])
        self._compiled = prepared.compiled
        self._problem = self._goal.pursued(prepared.compiled.problem).without_laziness()

    def text(self, kind: str) -> str:
        if kind == "ir":
            return problem_text(self._problem)
        if kind not in ("lp", "mps"):
            raise error(None, f"cannot export as '{kind}'", "use lp, mps or ir")
        program = self._program()
        names = name_program(program, self._problem.provenance)
        return (lp_text if kind == "lp" else mps_text)(program, names, maximise=self._goal.scale < 0)

    def to_gurobi(self) -> Any:
        from gridlang_backends.gurobi import to_gurobi

        program = self._program()
        names = name_program(program, self._problem.provenance)
        with as_input_errors():
            model = to_gurobi(program, names.columns, names.rows)
        if self._goal.scale < 0:
            model.update()
            model.setObjective(-model.getObjective(), -1)
        model.update()
        return model

    def to_cvxpy(self) -> tuple[Any, dict[str, Any]]:
        """Each expression is in its value's unit, and is by instance, period and scenario, flattened to two axes."""
        import cvxpy
        from gridlang_backends.cvxpy import to_cvxpy

        lowered = lower(self._problem, CONIC)
        model, expressions = to_cvxpy(lowered.program), {}
        decisions = np.zeros(len(self._problem.columns), bool)
        decisions[lowered.columns[lowered.columns < len(decisions)]] = True
        for atom in self._problem.atoms:
            decisions[atom.columns] = False
        for name, value in {**self._compiled.values, **self._compiled.reports}.items():
            if not value.is_constant and decisions[value.affine.columns].all():
                frame = value.frame
                affine = lowered.in_program(value.affine.take(frame.positions.T.ravel())) * (
                    1 / value.shown_in.scale
                )
                flat = affine.matrix(lowered.program.width) @ model.x + affine.constant
                present = (frame.instances, frame.periods, frame.scenarios)
                shape = [
                    size for size, axis in zip(frame.shape[::-1], present, strict=True) if axis is not None
                ]
                expressions[name] = cvxpy.reshape(
                    flat, (shape[0], -1) if len(shape) > 2 else tuple(shape), order="C"
                )
        objective = model.problem.objective.expr * (lowered.cost_scale / self._goal.scale)
        sense = cvxpy.Maximize if self._goal.scale < 0 else cvxpy.Minimize
        return cvxpy.Problem(sense(objective), model.problem.constraints), expressions

    def _program(self) -> Program:
        return unscaled(lower(self._problem, CONIC), 1 / abs(self._goal.scale))
