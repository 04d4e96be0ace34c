"""A model as a LaTeX document: its objectives, its equations by family, and a table of symbols."""

from pathlib import PureWindowsPath

import numpy as np

from gridlang.documentation import latex
from gridlang.documentation.equations import Equation, Equations
from gridlang.documentation.symbols import Symbol
from gridlang.semantics import Context, Instantiation, Setting, Sources
from gridlang.studies.preparation import Study
from gridlang.studies.stages import Part, decided_names
from gridlang.syntax import tree as t

_PREAMBLE = r"""\documentclass{article}
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{amsmath,amssymb,longtable}
\allowdisplaybreaks
\begin{document}"""


def typeset(sources: Sources, formulation: str | None) -> str:
    study = Study(sources, formulation, 0)
    study.check_text()
    parts = list(dict.fromkeys(part for step in study.steps for part in step.parts))
    decide = [node for part in parts if not part.leader for node in part.directives("decide")]
    shared = frozenset(decided_names(decide, Instantiation(sources, Setting(formulation))))
    # Two scenarios are enough to tell which values have that axis.
    scenarios = next(filter(None, map(study.scenarios, reversed(study.steps))), None)
    few = scenarios and scenarios.take(np.arange(min(2, len(scenarios.labels))))
    model = Instantiation(sources, Setting(formulation, few, shared))
    equations = Equations(model)

    sections = [(_title(part), _setting(part), equations.stated(part.statements)) for part in parts]
    sections.append(("Constraints", "", equations.stated(study.steps[-1].common)))
    sections.append(("Reports", "", equations.stated(model.names.declared("report").values())))
    equations.complete()
    sections.append(("Definitions", "", equations.of[None]))
    for family in equations.families:
        about = f"{latex.text(family.device.lineage[0].doc)} For each $i \\in {latex.words(family.name)}$:"
        sections.append((f"{family.name}: {family.device.name}", about.strip(), equations.of[family]))

    periods, hours = model.clock
    indices = [f"The formulation is {latex.text(model.names.formulation.name.text)}."]
    indices += ["A superscript names a family, and $i$ and $j$ are instances."] * bool(equations.families)
    if periods:
        indices.append(
            rf"The periods are $t = 0, \dots, T-1$, with $T = {periods}$ and $\Delta t = {latex.number(hours, 'h')}$."
        )
    if scenarios:
        indices.append(rf"There are {len(scenarios.labels)} scenarios $\omega$.")
    indices.append(
        r"An equation holds for all its free indices, and $\mathbf{1}[c]$ is 1 where $c$ holds and 0 elsewhere."
    )
    title = PureWindowsPath(sources.main.file.source.name).name
    blocks = [_PREAMBLE, rf"\section*{{{latex.text(title)}}}", "\n".join(indices)]
    for name, about, found in sections:
        if found or about.startswith("Decides"):
            blocks.append(
                "\n".join(filter(None, [rf"\subsection*{{{latex.text(name)}}}", about, _aligned(found)]))
            )
    symbols = sorted(
        equations.formulas.symbols.used.values(),
        key=lambda s: (s.family.name if s.family else "", s.name.startswith("_"), s.name),
    )
    return "\n\n".join([*blocks, _table(symbols, model), r"\end{document}"]) + "\n"


def _title(part: Part) -> str:
    return f"Stage {part.name}" if part.span else "Objective"


def _setting(part: Part) -> str:
    decided = ", ".join(node.span.text for node in part.directives("decide"))
    sentences = [f"Decides {decided}."] * bool(decided)
    sentences += [f"Optimal given the decisions of {part.leader.text}."] if part.leader else []
    sentences += [f"Solved on {part.scenarios.text}."] if part.scenarios else []
    sentences += [
        f"Method: {node.span.text}." for node in (*part.directives("solve"), *part.directives("pick"))
    ]
    return latex.text(" ".join(sentences))


def _aligned(equations: list[Equation]) -> str:
    rows = []
    for equation in equations:
        tails = [equation.remark, latex.words(f"({equation.name})") if equation.name else ""]
        formula = equation.formula + "".join(rf" {latex.BREAK}\qquad {tail}" for tail in tails if tail)
        rows.append("& " + " \\notag \\\\\n& \\qquad {}".join(latex.lines(formula)))
    return "\\begin{align}\n" + " \\\\\n".join(rows) + "\n\\end{align}" if rows else ""


def _table(symbols: list[Symbol], model: Context) -> str:
    rows = [r"Symbol & Kind & Unit & Value & Meaning \\ \hline"]
    for symbol in symbols:
        if symbol.family:
            forms = [part.statement for part in symbol.family.device.members.get(symbol.name, ())]
        else:
            forms = [model.names.definitions[symbol.name]]
        value, unit, number = symbol.value, "", ""
        if value is not None:
            shown, numbers = value.shown_in.text, value.affine.constant / value.shown_in.scale
            unit = "" if shown in ("", "1") else f"${latex.unit(shown)}$"
            if value.is_constant and numbers.size and not value.frame.scenarios:
                ends = (latex.number(float(f"{end:.6g}")) for end in (numbers.min(), numbers.max()))
                number = " to ".join(f"${end}$" for end in dict.fromkeys(ends))
        is_given = value is None or value.is_constant
        kind = "decision" if symbol.full_name in model.output.decisions else "data" if is_given else "derived"
        if not is_given and any(isinstance(form, t.Variable) for form in forms):
            kind = "decision"
        if symbol.family and not forms and (late := symbol.family.device.after_solving.get(symbol.name)):
            kind, forms = "price", [late]
        doc = next((form.doc for form in forms if isinstance(form, t.Declaration) and form.doc), "")
        rows.append(f"${symbol.tex}$ & {kind} & {unit} & {number} & {latex.text(doc)} \\\\")
    head = ["\\subsection*{Symbols}", r"\begin{longtable}{lllp{2.4cm}p{5.6cm}}"]
    return "\n".join([*head, *rows, r"\end{longtable}"]) if symbols else ""
