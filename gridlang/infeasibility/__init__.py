"""Why a model has no solution, and the least change that would give it one."""
