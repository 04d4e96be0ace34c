"""The values, duals and network state of a template's solution."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from attrs import evolve

from gridlang.arrays import Array
from gridlang.methods.multiobjective.goals import Goal
from gridlang.results import NetworkState, Quantity, Residual
from gridlang.semantics import Compiled, Frame, Value
from gridlang.studies.electrical import electrical
from gridlang.studies.large.deferring import Layout, Reader, deferred_quantities, with_small_worked_out
from gridlang.studies.large.solving import Schedule
from gridlang.studies.network_state import Electrical, by_point, network_state
from gridlang.studies.quantities import dual_gains
from gridlang.verification.check import Checker, network_of


class WindowReadings:
    """It answers as `Readings` does."""

    def __init__(self, compiled: Compiled, schedule: Schedule, jobs: int) -> None:
        self._compiled, self._schedule, self._jobs = compiled, schedule, jobs
        self._cut = schedule.trajectory.sheet.windows

    def quantities(self, values: Mapping[str, Value], *, true: bool = False) -> dict[str, Quantity]:
        trajectory = self._schedule.true_trajectory if true else self._schedule.trajectory

        def read(keys: Sequence[str]) -> Callable[[int], Mapping[str, Array]]:
            affines = [values[key].affine for key in keys]
            linked, needed = (
                trajectory.linked(*affines),
                trajectory.template.needed_by(*affines, through_links=False),
            )

            @np.errstate(all="ignore")
            def of_window(index: int) -> dict[str, Array]:
                x, found = linked.point(index, needed), {}
                periods = self._cut[index].points % trajectory.template.shape[1]
                for key in keys:
                    found[key] = values[key].affine.at(x).T / values[key].shown_in.scale + 0.0
                    found[key][periods < values[key].undefined] = np.nan
                return found

            return of_window

        layouts = {name: Layout(self._real(each.frame), each.shown_in.text) for name, each in values.items()}
        return with_small_worked_out(self._deferred(layouts, read))

    def residuals(self) -> Mapping[str, Residual]:
        return self._schedule.residuals

    def duals(self, goal: Goal) -> dict[str, Quantity]:
        sheet, tags = self._schedule.duals, self._schedule.dual_tags
        if sheet is None:
            return {}
        gains = dual_gains(self._compiled, goal)

        def read(keys: Sequence[str]) -> Callable[[int], Mapping[str, Array]]:
            def of_window(index: int) -> dict[str, Array]:
                duals = sheet[index]
                return {
                    key: np.sum(
                        [duals[np.searchsorted(tags, own)].T * gain for own, gain in gains[key].terms], axis=0
                    )
                    + 0.0
                    for key in keys
                }

            return of_window

        return self._deferred(
            {name: Layout(self._real(each.frame), each.unit) for name, each in gains.items()}, read
        )

    def network(self) -> NetworkState | None:
        compiled, trajectory = self._compiled, self._schedule.trajectory
        if not (network := network_of(compiled)).size:
            return None
        rows = [each.body for each in compiled.problem.constraints]

        linked = trajectory.linked(*rows)
        true = self._schedule.true_trajectory.linked(*rows) if compiled.approximate else linked

        def of_window(index: int, most: int | None = None) -> Electrical:
            part, x = linked.part(index), linked.point(index)[:, :most]
            some = compiled.over(part.flattened(np.arange(x.shape[1])) if most else part)
            flows = Checker(some).flows(x if true is linked else true.point(index)[:, :most])
            return electrical(network_of(some), x, flows)

        def numbers(_: Sequence[str]) -> Callable[[int], Mapping[str, Array]]:
            return lambda index: {name: each.numbers for name, each in of_window(index).members.items()}

        # Two operating points tell what varies.
        first = of_window(0, 2)
        fixed = {
            name: by_point(network, *each) for name, each in first.members.items() if len(each.numbers) == 1
        }
        layouts = {
            name: Layout(compiled.operating_points, each.unit, each.labels)
            for name, each in first.members.items()
            if name not in fixed
        }
        return network_state(network, first, {**fixed, **self._deferred(layouts, numbers)})

    def _real(self, frame: Frame) -> Frame:
        points = self._compiled.operating_points
        return evolve(
            frame, scenarios=frame.scenarios and points.scenarios, periods=frame.periods and points.periods
        )

    def _deferred(self, layouts: Mapping[str, Layout], read: Reader) -> dict[str, Quantity]:
        return deferred_quantities(layouts, self._cut, read, self._jobs, self._compiled.size)
