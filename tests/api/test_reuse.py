import pickle

import pytest

import gridlang
from gridlang.studies import preparation

TEXT = "network ieee33\nSVG svg at 18 { rating = 1 Mvar }\nminimize sum(line.loss) in kW"


def test_a_model_is_compiled_once_for_each_formulation(monkeypatch):
    calls, compile_model = [], preparation.compile_model
    monkeypatch.setattr(preparation, "compile_model", lambda *given: calls.append(1) or compile_model(*given))
    model = gridlang.loads(TEXT)
    first, _, again = model.solve(), model.check(), model.solve(gap=1e-2)
    assert len(calls) == 1 and first.objective == again.objective
    assert (
        model.solve(formulation="lindistflow").objective == model.solve(formulation="lindistflow").objective
    )
    assert len(calls) == 2


def test_an_error_leaves_nothing_behind_and_results_and_models_can_be_pickled():
    model = gridlang.loads(TEXT)
    with pytest.raises(gridlang.GridError, match="nowhere"):
        model.solve(scenarios="nowhere")
    result = pickle.loads(pickle.dumps(model.solve()))
    assert isinstance(result, gridlang.Result) and result.status == "optimal"
    assert pickle.loads(pickle.dumps(model)).solve().objective == result.objective
