"""Syntax tree to checked model and IR."""

from gridlang.semantics.compiled import Compiled, CompiledFamily, Objective
from gridlang.semantics.constraints import Limit
from gridlang.semantics.instantiation import Instantiation
from gridlang.semantics.scope import Context, Family, Scope, Selection
from gridlang.semantics.setting import Decided, Override, ScenarioSet, Setting
from gridlang.semantics.sources import Sources
from gridlang.semantics.values import Data, Frame, Value, common_frame
