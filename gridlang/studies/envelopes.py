"""Operating envelopes. The uses that break a limit join the scenarios, and the answer is then proved for any use."""

import time

import numpy as np
from attrs import evolve

from gridlang.arrays import Array, Floats, Ints, Label
from gridlang.methods import policy
from gridlang.methods.runtime import Flag, Run
from gridlang.powerflow.flow import Grid, run_power_flow
from gridlang.powerflow.intervals import Interval
from gridlang.powerflow.margins import Limits, grid_at
from gridlang.powerflow.phases.flow import PhaseFlow
from gridlang.powerflow.proofs import is_safe
from gridlang.powerflow.radial import feeder_of
from gridlang.results import ResultRecord
from gridlang.semantics import CompiledFamily, Frame, Instantiation, Override, ScenarioSet, Setting, Value
from gridlang.semantics.values import Axis
from gridlang.studies.answer import Answer
from gridlang.studies.driver import Turn, record_of
from gridlang.studies.phases.envelopes import PhaseTrials
from gridlang.verification.check import Replay, network_of
from gridlang.verification.findings import TOLERANCE
from gridlang.verification.limits import limits_of
from gridlang.verification.network import Network
from gridlang.verification.phases.network import PhaseNetwork

_MOST_ROUNDS, _ADDED_A_POINT, _MOST_ADDED, _MOST_TRIED = 12, 2, 12, 200
_NUDGE, _MOST_BOXES, _ALL_BOXES = 0.02, 400, 4000


def solve_envelopes(names: list[str], turn: Turn, scenarios: ScenarioSet | None, run: Run) -> ResultRecord:
    began, model = time.monotonic(), Instantiation(turn.study.sources, Setting(turn.study.formulation))
    turn.study.check_all(scenarios)
    axes = [model.family(name, model.names.families[name][0].use).select().axis for name in names]
    own = [axis for axis in axes if axis]
    uses = np.array([[1.0], [-1.0]]).repeat(sum(map(len, own)), axis=1)
    for _ in range(_MOST_ROUNDS):
        tried, share = _with_uses(scenarios, own, uses), run.share(policy.EARLIER_STAGE)
        answer = turn.solve(
            tried, evolve(share, deadline=evolve(share.deadline, answered=Flag())), written_out=True
        )
        if not answer.outcome.valid:
            return record_of(turn, tried, answer, run, began)
        offered = _Offered(answer, names, uses)
        if not len(worse := offered.breaking_uses()) or run.stopped():
            break
        uses = np.vstack([uses, worse])
    if len(worse):
        note = "some use of these envelopes still breaks a limit"
        result = record_of(turn, tried, answer, run, began)
        stage = evolve(
            result.stages[0], status="unverified", ac_check=evolve(result.stages[0].ac_check, passed=False)
        )
        return evolve(result, status=stage.status, stages=(stage,), notes=(*result.notes, note))
    note = "the envelopes are proved to hold for any use within them"
    if cause := offered.why_unproved(run):
        note = f"the envelopes hold in the {len(uses)} worst uses that were found; any use is not proved, as {cause}"
    return record_of(turn, tried, evolve(answer, outcome=answer.outcome.noting(note)), run, began)


def _with_uses(scenarios: ScenarioSet | None, axes: list[Axis], uses: Floats) -> ScenarioSet:
    """Each of the scenarios with each of the uses."""
    names = ["all export", "all import", *(f"mixed {at}" for at in range(1, len(uses) - 1))]
    base = scenarios or ScenarioSet(("",), np.ones(1))
    labels: tuple[Label, ...] = tuple(
        f"{label}/{name}".lstrip("/") for label in base.labels for name in names
    )
    paired = base.take(np.arange(len(labels)) // len(uses))

    def relabelled(value: Value) -> Value:
        return evolve(value, frame=evolve(value.frame, scenarios=value.frame.scenarios and labels))

    overrides = [
        Override(each.target, relabelled(each.gain), relabelled(each.offset)) for each in paired.overrides
    ]
    every = np.tile(uses, (len(base.labels), 1))
    for axis, own in zip(
        axes, np.split(every, np.cumsum([len(axis) for axis in axes])[:-1], axis=1), strict=True
    ):
        overrides.append(
            Override(f"{axis.family}.use", Value.of(0), Value.of(own, frame=Frame(labels, None, axis)))
        )
    return ScenarioSet(labels, paired.probabilities, tuple(overrides))


class _Offered:
    """A solution's envelopes. Operating points are by scenario, use and period."""

    def __init__(self, answer: Answer, names: list[str], uses: Floats) -> None:
        replay, network = answer.outcome.verdict, network_of(answer.prepared.compiled)
        assert isinstance(replay, Replay)
        x, families = replay.true_point, [each for each in network.families("Envelope") if each.name in names]
        self._uses, self._points = (
            uses,
            np.arange(np.prod(network.shape)).reshape(-1, len(uses), network.shape[1]),
        )
        self._export, self._import = (
            np.broadcast_to(
                np.maximum(network.member(families, name, x), 0), (self._points.size, uses.shape[1])
            )
            for name in ("export_limit", "import_limit")
        )
        self._trials: _Trials | PhaseTrials
        if isinstance(network, PhaseNetwork):
            assert isinstance(replay.flows, PhaseFlow)
            self._trials = PhaseTrials(network, x, replay.flows, families)
        else:
            assert isinstance(replay.flows, tuple)
            self._trials = _Trials(network, x, replay.flows[0], families)

    def breaking_uses(self) -> Floats:
        """From each use that was solved, the corners that the slopes of the nearest limits point to."""
        found: dict[bytes, tuple[float, Floats]] = {}
        for (_, use, _), point in np.ndenumerate(self._points):
            own = self._uses[use]
            excess = self._excess(int(point), np.vstack([own, own * (1 - _NUDGE * np.eye(len(own)))]))
            near = np.argsort(-excess[0])[:_MOST_TRIED]
            gains = (excess[1:] - excess[0])[:, near].T
            corners = np.unique(np.where(gains > 1e-10, -own, own), axis=0)
            worst = np.nan_to_num(self._excess(int(point), corners).max(axis=1), nan=np.inf)
            is_new = ~(corners[:, None] == self._uses).all(axis=2).any(axis=1)
            for at in np.argsort(-worst * is_new)[:_ADDED_A_POINT]:
                if worst[at] > TOLERANCE / 2 and is_new[at]:
                    found[corners[at].tobytes()] = worst[at], corners[at]
        ranked = sorted(found.values(), key=lambda each: -each[0])[:_MOST_ADDED]
        return np.array([corner for _, corner in ranked]).reshape(-1, self._uses.shape[1])

    def why_unproved(self, run: Run) -> str:
        """Empty if every use is proved safe."""
        if isinstance(self._trials, PhaseTrials):
            return "the network is by phase"
        return self._trials.why_unproved(self._points, (-self._import, self._export), run)

    def _excess(self, point: int, uses: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self._trials.excess(
                point, uses * np.where(uses > 0, self._export[point], self._import[point])
            )


class _Trials:
    """A balanced network without its envelopes."""

    def __init__(self, network: Network, x: Floats, grid: Grid, families: list[CompiledFamily]) -> None:
        self._base, self._buses = network.compiled.base_power, network.port(families, "bus")
        self._limits: Limits = limits_of(network, x, grid)
        # The substation's own power is what the power flow finds.
        used = network.at_buses(families, network.member(families, "p", x))
        self._grid: Grid = evolve(grid, injection=grid.injection - used - network.supplied(x))
        self._has_angle_limits = network.has_angle_limits(x)

    def excess(self, point: int, powers: Floats) -> Floats:
        grid = grid_at(self._grid, at := np.array([point]))
        injection = np.tile(grid.injection, (len(powers), 1))
        np.add.at(injection.T, self._buses, powers.T)
        grid = evolve(grid, injection=injection)
        return np.hstack(list(self._limits.at(at).excess(grid, run_power_flow(grid), self._base).values()))

    def why_unproved(self, points: Ints, uses: tuple[Floats, Floats], run: Run) -> str:
        grid, firsts = self._grid, points[:, :1]
        parts: list[Array] = [
            grid.injection / self._base,
            grid.impedance,
            grid.tap,
            grid.closed * 1.0,
            grid.shunt,
        ]
        for part in (*parts, np.abs(grid.voltage) * grid.slack):
            if len(part) > 1 and not np.allclose(part[points], part[firsts], 0, 1e-6):
                return "other devices answer to how they are used"
        if self._has_angle_limits:
            return "the lines have limits on their angles"
        for point in firsts.ravel().tolist():
            at: Ints = np.array([point])
            if (feeder := feeder_of(grid_at(grid, at), self._limits.at(at))) is None:
                return "the network is not radial with every bus fed, or a generator holds a voltage"
            box, most = Interval(uses[0][point], uses[1][point]), _ALL_BOXES // firsts.size
            if run.stopped() or not is_safe(
                feeder, self._buses, box, self._base, TOLERANCE, min(most + 20, _MOST_BOXES)
            ):
                return "the proof did not close within its budget"
        return ""
