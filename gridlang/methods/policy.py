"""Which method solves what, and what share of a time limit each part gets. Nothing here solves or keeps state.

A fact that takes work to find is a function, and is asked for only if the choice depends on it.
"""

from collections.abc import Callable, Iterator

from attrs import frozen

from gridlang.ir import Program
from gridlang.methods.runtime import SolveOptions, named_backend_has

# Shares of the time that is left.
EARLIER_STAGE = 0.7
"""A later stage, with its decisions fixed, is mostly quick."""
BEFORE_JUDGING, REFINING_ROUND = 0.75, 0.4
INTEGER_SEARCH, NESTED_SEARCH, KKT_SEARCH, PATTERN_SEARCH, ESTIMATED_SEARCH = 0.85, 0.9, 0.85, 0.95, 0.6
"""The rest is kept for making the best point exact."""
FIRST_POINT, FIRST_ATTEMPT, BOUND, FOLLOWER, SCENARIO_ROUND, FIRST_SCENARIO = 0.3, 0.5, 0.3, 0.7, 0.6, 0.3
PAYOFFS_FOR_FRONT, PAYOFFS_FOR_IDEAL, BEFORE_TIES, SEARCH_BY_SCENARIO = 0.3, 0.6, 0.6, 0.8

LARGE_FOLLOWER, WORTH_A_PROCESS, LARGE_CONTINUOUS = 3_000, 10_000, 60_000
"""Columns."""
FEW_INTEGERS, PROVABLE_INTEGERS, _MOST_SCENARIO_INTEGERS = 12, 60, 500
FEW_PERIODS = 3
"""A day merged into so many periods costs about 1 % less, and ranks its topologies nearly as it does whole."""
FAR_GAP = 0.1
"""Past this gap to the continuous relaxation, branching on that relaxation will prove nothing."""
PROOF_WORK = 1_500_000
"""With no time limit, a stage's proofs end once the programs that they have solved come to this many columns."""
SCENARIO_WORK = 5_000_000
"""The same for the trees of all scenarios together."""
TIE_WORK = 300_000
FIRST_TREE_WORK = 3_000_000
"""A tree that has not closed by then may be long, so a thorough search for a solution goes first."""
_STALLING_WORK, _SMALL_GAP = 150_000, 0.05
_SOLVES_A_PROOF, _MOST_FOR_NEWTON = 20, 30_000
_SMALL, _TRIAL_ROUNDS = 5_000, 2
_FEW_LINKS, _MOST_INTEGER_LINKS = 12, 40
_MOST_KKT_PAIRS, _MOST_LARGE_CANDIDATES = 400, 12
LARGE_STAGE, _FEWEST_POINTS, WRITABLE_STAGE = 30_000, 8, 300_000
"""The first and the last are sizes: operating points times instances."""
QUICK_TO_WRITE_OUT = 300_000
"""A size up to which a model is written out only to count its rows, or to place an error."""
COLUMNS_A_GROUP, _MOST_TO_WRITE_OUT = 120_000, 1_000_000
"""Of a template's units that are written out together, and of one unit that the reduced method has failed on."""
_MOST_TO_PROVE, COLUMNS_OF_A_PLAN, _MOST_TO_BOUND = 75_000, 200_000, 4_000_000
GROUPS_IN_TURN, _MOST_DENSITY = 16, 10
FIRST_ROUND = 0.7
"""Of the time, for solving a template's parts in turn. The rest is for a power flow of those that are left."""


@frozen
class StageStructure:
    """One that `wants_template` gains from it at any size: it gives each scenario's cost, and suits a mesh.

    One `by_phase`, with no scenarios, has no cones for the other methods to work on. It gains from a few periods on.
    """

    size: int
    points: int
    wants_template: bool = False
    by_phase: bool = False


@frozen
class TemplateStructure:
    """`is_plain` is for one objective, with few integers, a plan on a mesh, or one scenario by phase."""

    size: int
    is_single_level: bool
    is_separable: Callable[[], bool]
    is_reducible: Callable[[], bool]
    is_plain: Callable[[], bool]


@frozen
class LevelStructure:
    """`candidates` is how many decisions the level has to choose from, and `trials` how many a search may try."""

    is_searched: bool
    is_followed: bool
    is_separable: Callable[[], bool]
    candidates: float
    trials: int
    is_large: bool
    names_kkt: Callable[[], bool]
    kkt_pairs: Callable[[], float]


@frozen
class ProblemStructure:
    """`program` is the convex relaxation, if there is one. A `meshed` one relaxes an equation that is no cone."""

    program: Program | None
    is_meshed: bool


@frozen
class InexactStructure:
    """A problem whose relaxation has proved inexact. `work` is what its proof may take."""

    columns: int
    work: float


@frozen
class ProgramStructure:
    """`links(by_period)` counts a Benders partition's blocks, and the most master columns and integers in one."""

    program: Program
    integer_blocks: Callable[[], int]
    largest_share: Callable[[], float]
    scenario_integers: Callable[[], int]
    links: Callable[[bool], tuple[int, int, int]]


def choose_methods(
    structure: StageStructure
    | TemplateStructure
    | LevelStructure
    | ProblemStructure
    | InexactStructure
    | ProgramStructure,
    options: SolveOptions,
) -> Iterator[str]:
    """The methods to try, in order, until one settles the matter."""
    decompose = options.decompose
    match structure:
        case StageStructure(size, points, wants_template, by_phase):
            is_large = wants_template or ((size >= LARGE_STAGE or by_phase) and points >= _FEWEST_POINTS)
            yield "template" if is_large and decompose == "auto" and splits(options) else "written out"
        case TemplateStructure(is_single_level=False):
            yield "written out"
        case TemplateStructure(size) if not structure.is_separable():
            # Benders keeps its cuts along a front, and proves more about many integers, while the model fits it.
            is_apt = reduces(options) and (size > WRITABLE_STAGE or structure.is_plain())
            yield "template" if is_apt and structure.is_reducible() else "written out"
        case TemplateStructure():
            yield "template"

        case LevelStructure(is_searched=True):
            yield "search by scenario" if structure.is_separable() else "search"
        case LevelStructure(is_followed=False):
            yield "single level"
        case LevelStructure(candidates=1):
            yield "response"
        case LevelStructure(is_large=is_large) if structure.names_kkt():
            # No branching finishes on the duality gap of a whole day.
            yield from ["alternating KKT"] * is_large
            yield "named KKT"
        case LevelStructure(is_large=is_large):
            # Branching on complementarity finishes only for a small linear or quadratic follower.
            can_branch = not is_large and named_backend_has(options.backend, "exclusive", auto=True)
            yield from ["KKT"] * (can_branch and structure.kkt_pairs() <= _MOST_KKT_PAIRS)
            few = structure.candidates <= (_MOST_LARGE_CANDIDATES if is_large else structure.trials)
            yield "enumeration" if few else "pattern search"

        case ProblemStructure(None):
            yield from ("non-linear solver", "relaxation's bound")[: 1 + options.wants_bound]
        case ProblemStructure(program, is_meshed) if program:
            is_free = options.backend == "auto" and not options.relaxed and not len(program.exclusive)
            can_stall = named_backend_has(options.backend, "outer_approximation", auto=False)
            if is_meshed and is_free and program.has_integers:
                yield "successive linearisation"
                yield "relax if near" if program.integer.sum() <= PROVABLE_INTEGERS else "relax if unsolved"
            elif can_stall and len(program.cones) and not program.needs_branching and not options.relaxed:
                # Where a relaxation is far from the truth, tangents to its cones hardly converge.
                yield from ("probe", "relax if exact")
            else:
                yield "relax and repair"
            yield from ["multistart"] * (not options.relaxed)

        case InexactStructure(columns, work):
            yield from ["proof"] * (
                options.wants_bound and not options.relaxed and columns * _SOLVES_A_PROOF <= work
            )

        case ProgramStructure(program) if len(program.exclusive) or not splits(
            options, program.problem_class
        ):
            yield "whole"
        case ProgramStructure(program) if not program.has_integers:
            is_large = program.width > LARGE_CONTINUOUS and len(program.cones) > 0 and decompose == "auto"
            if (is_large or decompose == "benders") and structure.largest_share() > 0.5:
                for by_period, name in ((True, "Benders"), (False, "Benders by scenario")):
                    blocks, links, _ = structure.links(by_period)
                    if blocks > 1 and (not is_large or links <= _FEW_LINKS):
                        yield name
                        break
            yield "whole"
        case ProgramStructure() if structure.integer_blocks() > 1:
            # There, one scenario's switches are the start for the others.
            if not options.wants_bound and structure.scenario_integers() > _MOST_SCENARIO_INTEGERS:
                yield "rounding by scenario"
            yield "independent blocks"
        case ProgramStructure() if options.takes_first:
            yield "round and branch"
        case ProgramStructure():
            if decompose == "auto" and structure.scenario_integers() > _MOST_SCENARIO_INTEGERS:
                yield "rounding by scenario"
            blocks, _, links = structure.links(True) if decompose != "blocks" else (0, 0, 0)
            most = _MOST_INTEGER_LINKS if blocks > 1 else _FEW_LINKS
            yield from ["Benders"] * (blocks > 0 and (decompose == "benders" or links <= most))
            yield "round and branch"


def plans_in_reduced_space(points: int, integers: int, options: SolveOptions) -> bool:
    """For a mesh with a plan in whole numbers. That is ten times as quick as successive linearisation."""
    return ranks_in_reduced_space(points, options) and integers > PROVABLE_INTEGERS


def ranks_in_reduced_space(points: int, options: SolveOptions) -> bool:
    """For a search's candidates."""
    return reduces(options) and options.decompose == "auto" and points >= _FEWEST_POINTS


def reduces(options: SolveOptions) -> bool:
    """Whether the network's states may be eliminated. That solves the exact equations, by the free solvers."""
    return options.backend == "auto" and not options.relaxed


def solves_outages_apart(options: SolveOptions) -> bool:
    """Each then has a proof of its own, and one that has no solution leaves the others theirs."""
    return options.decompose == "auto" and not options.relaxed


def writes_out_days(density: float, options: SolveOptions) -> bool:
    """With controls at most buses, a day is quicker to solve as it stands than in reduced space."""
    return options.takes_first and density > _MOST_DENSITY


def writes_out_failure(unit_columns: int) -> bool:
    return unit_columns <= _MOST_TO_WRITE_OUT


def columns_to_close_gap(unit_columns: int, unit_integers: float, is_exact: bool, is_timed: bool) -> float:
    """How much of a template may be written out, only to prove or better a true answer.

    There is most to gain where many integers were only rounded, and least where a few have been branched on.
    """
    if not (most := columns_to_relax(unit_columns, is_timed)) or is_timed:
        return most
    if unit_integers > FEW_INTEGERS and is_exact:
        return _MOST_TO_WRITE_OUT
    return _MOST_TO_PROVE / (10 if unit_integers else 1)


def columns_to_relax(unit_columns: int, is_timed: bool) -> float:
    """The same for a first bound alone."""
    return (float("inf") if is_timed else _MOST_TO_BOUND) if writes_out_failure(2 * unit_columns) else 0


def proof_work(has_plan: bool) -> float:
    """A plan for many scenarios takes a proof in each that matters, for each plan that comes near."""
    return PROOF_WORK * (3 if has_plan else 1)


def repairs_by_newton(program: Program, options: SolveOptions) -> bool:
    """On a small problem, Newton's method is far quicker than rounds of penalties. Those serve many like blocks."""
    return options.wants_bound and program.width <= _MOST_FOR_NEWTON and not len(program.exclusive)


def gives_up_cuts(program: Program, rounds: int, gap: float, options: SolveOptions) -> bool:
    """Where big-M rows keep Benders cuts weak, a solver's own presolve and branching do better on a small program."""
    return (
        options.decompose == "auto" and program.width <= _SMALL and rounds >= _TRIAL_ROUNDS and gap > FAR_GAP
    )


def gives_up_tree(work: float, gap_before: float, gap: float, wanted: float) -> bool:
    """With no time limit: a small gap that a thousand times the nodes would not close, as with many like loads.

    `gap_before` is that at half the nodes.
    """
    return work > _STALLING_WORK and _SMALL_GAP > gap > 0 and gap * (gap / gap_before) ** 10 > wanted


def branches_itself(program: Program, options: SolveOptions) -> bool:
    """On switches among cones, a few dozen conic solves prove what takes a solver's tangents many thousands."""
    return options.backend == "auto" and options.decompose == "auto" and len(program.cones) > 0


def splits(options: SolveOptions, problem_class: str = "SOCP") -> bool:
    """A backend that the user names is given the whole problem, unless the user also asks for a decomposition."""
    if options.decompose != "auto":
        return options.decompose != "none"
    # A simplex method takes independent blocks in its stride, and its vertices are exact.
    return named_backend_has(options.backend, "updates_in_place", auto=problem_class not in ("LP", "MILP"))
