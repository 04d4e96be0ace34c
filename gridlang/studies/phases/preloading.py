"""OpenDSS's engine reads a feeder in a process of its own. Many periods will need Numba, which can load meanwhile."""

import importlib
import threading

from gridlang.semantics import Sources
from gridlang.syntax import tree as t


def load_kernel_meanwhile(sources: Sources) -> None:
    statements = sources.main.file.statements
    files = (own for each in statements if isinstance(each, t.Directive) for own in each.values)
    has_feeder = any(isinstance(each, t.String) and each.text.lower().endswith(".dss") for each in files)
    if has_feeder and any(each.keyword == "time" for each in statements):
        threading.Thread(
            target=importlib.import_module, args=["gridlang.powerflow.phases.compiled_kernel"]
        ).start()
