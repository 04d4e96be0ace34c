"""Rewrites from the IR to what a solver takes."""

from gridlang.passes.assembly import Lowered, program_columns
from gridlang.passes.bounds import narrow, propagate_bounds
from gridlang.passes.lowering import CONIC, EXACT, NONLINEAR, lower, rewrite
from gridlang.passes.presolve import presolve
from gridlang.passes.workspace import NotConvexError
