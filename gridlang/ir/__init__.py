"""The algebraic problem, as arrays."""

from gridlang.ir.affine import Affine
from gridlang.ir.batch import Batch
from gridlang.ir.builder import NO_PARAMETER, ProblemBuilder
from gridlang.ir.problem import FAR, TOLERANCE, Atom, Constraint, Problem, scale_atoms
from gridlang.ir.program import Cones, Program, SmoothTerm, class_name
from gridlang.ir.provenance import Axes, Element, Mention, Origin, Provenance
from gridlang.ir.template import LOWER, SCENARIO, START, TIME, UPPER, Link, Template
from gridlang.ir.template_builder import TemplateBuilder
