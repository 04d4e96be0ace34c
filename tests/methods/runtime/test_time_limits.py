"""A run that is cut short returns the best true answer that it has."""

import signal
from pathlib import Path

import pytest

import gridlang
from gridlang.methods.runtime import Deadline, Flag

MODELS = Path(__file__).parents[3] / "models"
SWITCHED = "network ieee33\nset line { switchable = true }\nminimize sum(line.loss) in kW"


def interrupted_at(model, is_moment, **options):
    seen = []

    def listen(progress):
        seen.append(progress)
        if is_moment(seen) and not any(is_moment(seen[:end]) for end in range(1, len(seen))):
            signal.raise_signal(signal.SIGINT)

    return model.solve(jobs=1, progress=listen, **options), seen


@pytest.mark.parametrize("call", [1, 2, 5, 20, 60])
@pytest.mark.parametrize("name", ["losses", "voltage"])
def test_ctrl_c_at_any_moment_gives_a_checked_answer(name, call):
    result, seen = interrupted_at(gridlang.load(MODELS / f"{name}.grid"), lambda seen: len(seen) == call)
    assert result.status in ("feasible", "optimal") and result.ac_check.passed
    shown = [each.objective for each in seen if each.objective is not None]
    assert result.objective == pytest.approx(min(shown, default=result.objective))


def test_with_a_limit_a_true_point_comes_before_any_bound():
    result, seen = interrupted_at(gridlang.loads(SWITCHED), lambda seen: seen[-1].objective, time_limit=100)
    first = next(each for each in seen if each.objective)
    assert first.bound is None and first.objective == pytest.approx(202.677, rel=1e-5)
    assert result.status == "feasible" and result.objective <= first.objective


def test_a_later_stage_that_is_cut_off_leaves_the_earlier_answer():
    text = """
    network ieee33
    SVG svg at 18 { rating = choose 0 kvar .. 600 kvar }
    stage size { minimize sum(line.loss) + 0.02 * sum(svg.rating) in kW }
    stage use { constraint sum(svg.q) >= 10 kvar; minimize sum(line.loss) in kW }
    """
    result, _ = interrupted_at(
        gridlang.loads(text), lambda seen: sum(p.task == "compiling" for p in seen) == 2
    )
    assert (result.status, [stage.name for stage in result.stages]) == ("feasible", ["size"])


def test_windows_that_there_is_no_time_for_get_their_power_flow(in_windows):
    text = "network ieee33\nscenarios s = monte_carlo(8) { load.profile ~ normal(sd = 1 %) }\n"
    text += "minimize expect(sum(line.loss)) in kW\n"
    model = gridlang.loads(text + "SVG svg at 18 { rating = 1 Mvar }")
    result, _ = interrupted_at(model, lambda seen: seen[-1].task == "compiling")
    assert (result.status, result.backends) == ("feasible", ())
    assert result.objective == pytest.approx(gridlang.loads(text).solve().objective, rel=1e-6)


def test_no_share_ends_before_half_of_the_limit(monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: 10.0)
    deadline = Deadline(0, 100, answered=Flag(True))
    assert [deadline.within(seconds).remaining for seconds in (1, 70, 200)] == [50, 70, 90]
    assert Deadline(0, 100).remaining == 92
