import json
from pathlib import Path

import attrs
import numpy as np
import pytest
from sample_results import MARKUP, MATHS, MODELS, solved

import gridlang
from gridlang.results.encoding import decode
from gridlang.results.records import Quantity


def test_the_keys_have_their_promised_shapes():
    document = json.loads(solved("risky").to_json())
    assert (document["format"], document["status"], document["unit"]) == (1, "optimal", "EUR")
    assert document["ac_check"]["passed"] is True
    assert document["reports"]["tail"] == {"value": float(solved("risky")["tail"]), "unit": "EUR"}
    value = document["values"]["svc.q"]
    assert value["dims"] == ["instance", "time", "scenario"]
    assert value["coords"] == {
        "instance": [MARKUP, MATHS],
        "time": [0, 1, 2],
        "scenario": ["low", MARKUP, MATHS],
    }
    assert np.shape(value["data"]) == (2, 3, 3)
    assert "values" not in document["stages"][-1]


def test_what_is_no_finite_number_is_null():
    odd = Quantity(("time",), {"time": (0, 1, 2)}, np.array([np.nan, np.inf, 1.5]), "")
    text = attrs.evolve(solved("no buses"), values={"odd": odd}).to_json()
    document = json.loads(text, parse_constant=pytest.fail)
    assert document["values"]["odd"]["data"] == [None, None, 1.5]
    np.testing.assert_equal(decode(document).values["odd"].data, [np.nan, np.nan, 1.5])


def test_keys_of_a_later_release_are_passed_over():
    document = json.loads(solved("plain").to_json())
    assert decode({**document, "later": 1}).objective == document["objective"]


def test_the_outcomes_are_what_the_risks_are_taken_of():
    result = solved("risky")
    assert list(result.outcomes) == ["operation", "max(grid.p)"]
    peaks = result.outcomes["max(grid.p)"].data
    assert peaks == pytest.approx(result["grid.p"].max(["instance", "time"]).values, rel=1e-5)


def test_the_manual_names_every_key():
    manual = (Path(__file__).parents[2] / "docs/reference/results.md").read_text(encoding="utf-8")
    document = json.loads(solved("staged").to_json())
    flow = json.loads(gridlang.loads(MODELS["plain"]).power_flow().to_json())
    keys = {*document, *document["ac_check"], *document["stages"][0], *document["provenance"], *flow}
    assert [key for key in keys if f"`{key}`" not in manual] == []
