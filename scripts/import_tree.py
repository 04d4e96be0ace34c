"""A contract for `lint-imports`: each package imports only what the tree allows, and no modules form a circle."""

import graphlib

import grimp
from importlinter import Contract, ContractCheck, fields, output


class ImportTree(Contract):
    """An entry `a: b c` lets `a` import `b`, `c`, whatever those may import, and the `base`."""

    base = fields.ListField(subfield=fields.StringField())
    tree = fields.ListField(subfield=fields.StringField())

    def check(self, graph: grimp.ImportGraph, verbose: bool) -> ContractCheck:
        direct = {name: rest.split() for name, _, rest in (entry.partition(":") for entry in self.tree)}
        allowed = {name: set(self.base[: position + 1]) for position, name in enumerate(self.base)}
        for name in graphlib.TopologicalSorter(direct).static_order():
            allowed[name] = {name, *self.base}.union(*(allowed[other] for other in direct[name]))

        def package(module: str) -> str:
            inner = module.removeprefix("gridlang.")
            return next((name for name in allowed if f"{inner}.".startswith(f"{name}.")), inner)

        errors = []
        for module in sorted(graph.modules - {"gridlang", "gridlang.methods"}):
            for other in graph.find_modules_directly_imported_by(module):
                if package(other) not in allowed.get(package(module), ()):
                    errors.append(f"{module} may not import {other}")
        running = grimp.build_graph("gridlang", exclude_type_checking_imports=True, cache_dir=None)
        try:
            imports = {
                module: running.find_modules_directly_imported_by(module) for module in running.modules
            }
            graphlib.TopologicalSorter(imports).prepare()
        except graphlib.CycleError as circle:
            errors.append(f"a circle at run time: {' <- '.join(circle.args[1])}")
        return ContractCheck(kept=not errors, metadata={"errors": errors})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for line in check.metadata["errors"]:
            output.print_error(line)
