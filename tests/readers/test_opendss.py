"""OpenDSS scripts, against OpenDSS's own solution of the same files."""

import json
from pathlib import Path

import numpy as np
import pytest
from opendss_feeders import CASES, FEEDER, IEEE13, IEEE123, assert_agrees, opendss, voltages
from opendss_feeders import run as run_opendss

import gridlang

LOAD_RANGES = ((0.8, 1.2), (1.15, 1.2), (0.6, 0.9))


@pytest.mark.parametrize(
    "more",
    [
        *(
            "\n".join(
                f"Edit Load.{name} model={model} vminpu={low} vmaxpu={high}"
                for name, (low, high) in zip(("big", "delta", "one"), LOAD_RANGES, strict=True)
            )
            for model in range(1, 6)
        ),
        "BatchEdit Load..* model=8 zipv=[0.2 0.5 0.3 0.6 0.1 0.3 0]\n"
        "Edit Load.one vminpu=1.15 vmaxpu=1.2\nLoad.delta.vmaxpu=0.97",
        "var @kw = 90 @At=c\nvar @kw=180\nEdit Load.one kw=(@KW 2 *) bus1=@at.1\n"
        "Set loadmult=0.2\nLoad.one.status=fixed",
        "Set controlmode=off\nTransformer.r1.taps=[1 1.05]",
        "New Line.loop b d phases=1 r1=3 x1=2\nDisable Generator.g\nNew Reactor.x bus1=c kv=12.47 kvar=200",
        "Edit Generator.g model=7 pf=1 vminpu=1.2 vmaxpu=1.3\nEdit PVSystem.pv conn=delta vminpu=0.5 vmaxpu=0.9",
        "New Storage.s bus1=c kv=12.47 kwrated=200 kwhrated=900 state=discharging %discharge=50",
        "New Line.n phases=4 bus1=c.1.2.3.0 bus2=f.1.2.3.4 r1=1 x1=1 r0=3 x0=2\n"
        "New Load.n phases=1 bus1=f.2.4 kv=7.2 kw=300\nNew Reactor.e phases=1 bus1=f.4 r=20 x=0\nCalcV",
    ],
)
def test_the_power_flow_is_that_of_opendss(by_opendss, more):
    assert_agrees(by_opendss(FEEDER + more).power_flow(), opendss("Master.dss"))


@pytest.mark.parametrize(
    "path",
    [IEEE13, IEEE123, CASES / "34Bus" / "ieee34Mod1.dss", *CASES.glob("4Bus-[OY]*D-*/4Bus*.[dD][sS][sS]")],
    ids=lambda path: path.name,
)
def test_so_is_that_of_the_ieee_feeders(by_opendss, path):
    assert_agrees(by_opendss(path).power_flow(), opendss(path), within=1e-6)


@pytest.mark.parametrize(
    ("more", "closed"),
    [
        ("", 0),
        ("Edit CapControl.bank type=voltage on=125 off=130\nCapacitor.bank.states=[0]", 1),
        ("Edit CapControl.bank voltoverride=y vmin=100 vmax=110 on=9000 off=-9000", 0),
        ("Edit CapControl.bank type=current ctratio=60 on=9 off=8", 0),
    ],
)
def test_our_own_controls_come_to_rest_where_those_of_opendss_do(by_opendss, more, closed):
    start = f"set regulator {{ tap = 0 }}\nset capacitor {{ closed = {str(not closed).lower()} }}"
    flow = by_opendss(FEEDER + more, start).power_flow()
    assert flow.values["regulator.position"].data.max() >= 3
    assert flow.values["capacitor.position"].data.tolist() == [closed]
    assert_agrees(flow, opendss("Master.dss"))


def test_an_open_line_leaves_its_nodes_without_supply(by_opendss):
    flow = by_opendss(FEEDER + "Open Line.l2 1").power_flow()
    v = flow.values["node.v"]
    assert "no supply" in flow.warnings[0] and "d.1" not in v.coords["instance"]
    assert v.data == pytest.approx(voltages(opendss("Master.dss"), v), abs=1e-7)


@pytest.mark.parametrize("compiled", [False, True])
def test_load_shapes_become_series(by_opendss, monkeypatch, request, compiled):
    if compiled:
        request.getfixturevalue("in_windows")
        monkeypatch.setattr("gridlang.studies.power_flow._FEWEST_POINTS", 2)
        monkeypatch.setattr("gridlang.powerflow.phases.flow._WORTH_THE_KERNEL", 0)
    Path("sun.csv").write_text("0\n0.5\n1\n0.1\n")
    shapes = """New Loadshape.both npts=4 interval=6 mult=[0.3 1 0.7 0.5] qmult=[0.2 1 0.9 0.1]
    New Loadshape.kw npts=4 interval=6 mult=[100 500 300 50] useactual=yes
    New Loadshape.sun npts=4 minterval=360 mult=(file=sun.csv)
    Load.big.daily=both
    Load.one.daily=kw
    PVSystem.pv.daily=sun
    Generator.g.daily=sun
    """
    flow = by_opendss(FEEDER + shapes, "time 4 periods of 6 h").power_flow()
    v, circuit = flow.values["node.v"], opendss("Master.dss")
    run_opendss("set mode=daily stepsize=6h number=1 controlmode=static", "solve")
    for period in range(4):
        assert v.data[:, period] == pytest.approx(voltages(circuit, v), abs=1e-7)
        run_opendss("solve")
    assert np.ptp(flow.values["regulator.position"].data, axis=1).max() > 0


def test_a_script_is_read_from_any_folder_and_writes_nothing(run):
    Path("Sub").mkdir()
    Path("Sub/Parts.DSS").write_bytes(FEEDER.replace("\n", "\r\n").encode("utf-8-sig"))
    idle = "New Loadshape.s npts=2 mult=(file=missing.csv) action=dblsave\nRegControl.r1.debugtrace=y\n"
    Path("m.dss").write_text(
        f"Compile sub\\parts.dss\n{idle}Set datapath=out\nSolve\nExport voltages\nSave circuit\n"
    )
    before = sorted(Path().rglob("*"))
    code, out, err = run("pf", "m.dss", "--json")
    assert code == 0 and sorted(Path().rglob("*")) == before
    assert "m.dss:6:1: warning" in err and "export, save" in err
    Path("flow.json").write_text(out)
    assert_agrees(gridlang.load_result("flow.json"), opendss(Path("Sub/Parts.DSS").absolute()))
    assert json.loads(out)["min_voltage_pu"] == np.min(json.loads(out)["values"]["node.v"]["data"])


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("Generator.g.usermodel=mine.dll", "'usermodel' would load a file"),
        ("Edit Generator.g userm=mine.dll", "'usermodel' would load a file"),
        ("Edit Generator.g h=1 1 mine.dll", "would load a file"),
        ("New Isource.i bus1=c amps=1", "does not model the class isource: isource.i"),
        ("New Load.z bus1=c kv=12.47 model=6", "model 6 of a load: load.z"),
        ("New Line.l3 c f linecode=missing", "OpenDSS cannot read this"),
        ("New Line.l3 c f colour=red", "no property 'colour'"),
        ("Reduce", "does not run the command 'Reduce'"),
        ("Redirect master.dss", "circle"),
        ("Redirect missing.dss", "missing.dss"),
        ("Load.one.kw=@size", "unknown variable"),
        ("Set year=3", "year = 3"),
    ],
)
def test_what_cannot_be_read_is_refused_at_its_line(by_opendss, more, said):
    with pytest.raises(gridlang.GridError) as caught:
        by_opendss(FEEDER + more).power_flow()
    (found,) = caught.value.diagnostics
    assert said in found.message and found.mend and found.line == FEEDER.count("\n") + 1


def test_a_regulator_that_would_reverse_is_told_of(by_opendss):
    more = "RegControl.r1.reversible=y\nEdit Generator.g bus1=c phases=3 kv=12.47 kw=6000 pf=1"
    assert any("r1" in each and "back" in each for each in by_opendss(FEEDER + more).power_flow().warnings)
