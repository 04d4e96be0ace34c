"""Splitting a program into independent blocks, solving them in batches, and joining the answers."""

from gridlang.methods.blocks.continuous import solve_continuous, solve_fixed, solve_presolved
from gridlang.methods.blocks.layout import Blocks, BlockSolutions
from gridlang.methods.blocks.partition import Partition, incidence, partition
from gridlang.methods.blocks.scenarios import ties_scenarios
from gridlang.methods.blocks.solvers import in_batches, one_by_one
