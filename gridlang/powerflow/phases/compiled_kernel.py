"""The kernel, for work that pays for loading Numba."""

from gridlang.jit import compiled
from gridlang.powerflow.phases import kernel

step_through = compiled(kernel.step_through, *kernel.HELPERS)
