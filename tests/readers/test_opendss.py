"""Synthetic OpenDSS scripts, against OpenDSS's own solution of the same files."""

import json
from pathlib import Path

import numpy as np
import pytest
from dss import DSS

import gridlang
from gridlang.diagnostics import Source, Span
from gridlang.readers.opendss import child
from gridlang.readers.opendss.script import read_script
from gridlang.studies.phase_flow import phase_flow

FEEDER = """Clear
New Circuit.c basekv=69 pu=1.02 angle=30 mvasc3=900 mvasc1=800
/* A block
   of comments */
New Transformer.sub buses=[sourcebus, a] conns="delta wye" kvs=(69 12.47) kvas='9000 9000' xhl=(14 2 /)
New Transformer.r1 phases=1 buses=[a.1 b.1] kvs=[7.2 7.2] kvas=[3000 3000] xhl=0.1  ! A regulator
New Transformer.r2 like=r1 buses=[a.2 b.2]
New Transformer.r3 like=r1 buses=[a.3 b.3]
New RegControl.r1 transformer=r1 winding=2 vreg=121 band=2 ptratio=60 ctprim=300 r=2 x=4
New RegControl.r2 like=r1 transformer=r2
New RegControl.r3 like=r1 transformer=r3 delay=30
New WireData.w gmrac=0.0244 diam=0.721 rac=0.306 runits=mi radunits=in gmrunits=ft
New LineGeometry.g nconds=4 nphases=3 units=ft
~ cond=1 wire=w x=-4 h=28 cond=2 wire=w x=-1.5 h=28
more cond=3 wire=w x=3 h=28 cond=4 wire=w x=0 h=24 reduce=y
New Line.l1 b c geometry=g len=2 units=mi
New Line.l2 bus1=c.3.1 bus2=d.3.1 phases=2 r1=0.9 x1=0.7 r0=2 x0=2 // Two phases
New Capacitor.bank bus1=c kv=12.47 kvar=900
New CapControl.bank element=line.l1 capacitor=bank type=kvar on=2300 off=1000 ptratio=60
New Transformer.split phases=1 windings=3 buses=[d.1 e.1.0 e.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.4
New Load.house phases=1 bus1=e.1.2 kv=0.24 kw=30 pf=0.9
New Load.big bus1=c kv=12.47 kw=2500 kvar=1100
New Load.delta phases=1 bus1=d.3.1 conn=delta kv=12.47 kw=700 kvar=300
New Load.one phases=1 bus1=c.2 kv=7.2 kw=400 kvar=100
New Generator.g bus1=d.3 phases=1 kv=7.2 kw=150 pf=0.95
New PVSystem.pv bus1=c kv=12.47 kva=300 pmpp=280 irradiance=0.8 pf=-0.95
Load.big.vminpu=0.9
Set voltagebases=[69 12.47 0.208]
CalcV
"""


def ours(tmp_path, more):
    """In this process, which is quicker."""
    (path := tmp_path / "Master.dss").write_text(FEEDER + more)
    return phase_flow(child._read(read_script(path, None)[0], Span(Source(str(path), ""))), path.name)


def assert_agrees(flow, path):
    engine = DSS.NewContext()
    engine.AllowChangeDir = False
    engine.Text.Commands(
        [f'redirect "{path}"', "set tolerance=1e-10 maxiterations=200 maxcontroliter=99", "solve"]
    )
    circuit, v = engine.ActiveCircuit, flow.values["node.v"]
    assert list(v.coords["instance"]) == circuit.AllNodeNames and v.data == pytest.approx(
        circuit.AllBusVmagPu, abs=1e-7
    )
    assert flow.losses_kw == pytest.approx(circuit.Losses[0] / 1e3, rel=1e-5)
    assert [flow.values[name].data.sum() for name in ("grid.p", "grid.q")] == pytest.approx(
        -circuit.TotalPower, rel=1e-5
    )


@pytest.mark.parametrize(
    "more",
    [
        *(
            f"BatchEdit Load..* model={model} vminpu={low} vmaxpu={high}"
            for model in range(1, 6)
            for low, high in ((0.8, 1.2), (1.15, 1.2), (0.6, 0.9))
        ),
        "Set loadmult=0.2\nLoad.one.status=fixed",
        "Set controlmode=off\nTransformer.r1.taps=[1 1.05]",
        "Edit CapControl.bank type=voltage on=125 off=130\nCapacitor.bank.states=[0]",
        "Edit CapControl.bank voltoverride=y vmin=100 vmax=110 on=9000 off=-9000",
        "Edit CapControl.bank type=current ctratio=60 on=9 off=8",
        "New Line.loop b d phases=1 r1=3 x1=2",
        "Disable Generator.g\nNew Reactor.x bus1=c kv=12.47 kvar=200",
    ],
)
def test_the_power_flow_is_that_of_opendss(tmp_path, more):
    assert_agrees(ours(tmp_path, more), tmp_path / "Master.dss")


def test_the_controls_move(tmp_path):
    values = ours(tmp_path, "").values
    assert values["regulator.position"].data.min() >= 1 and values["capacitor.closed"].data.tolist() == [0]


def test_an_open_line_leaves_its_nodes_without_supply(tmp_path):
    flow = ours(tmp_path, "Open Line.l2 1")
    assert "no supply: d.3, d.1, e.1, e.2" in flow.warnings[0] and flow.min_voltage_pu > 0.9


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
    assert_agrees(gridlang.load_result("flow.json"), Path("Sub/Parts.DSS").absolute())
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
        ("Set year=3", "year = 3"),
    ],
)
def test_what_cannot_be_read_is_refused_at_its_line(tmp_path, more, said):
    with pytest.raises(gridlang.GridError) as caught:
        ours(tmp_path, more)
    (found,) = caught.value.diagnostics
    assert said in found.message and found.mend and found.line == FEEDER.count("\n") + 1


def test_a_reversed_regulator_is_refused(tmp_path):
    with pytest.raises(gridlang.GridError, match=r"flows back through transformer\.r1"):
        ours(tmp_path, "RegControl.r1.reversible=y\nEdit Generator.g bus1=c phases=3 kv=12.47 kw=6000 pf=1")


def test_it_cannot_be_optimised(tmp_path):
    (tmp_path / "m.dss").write_text(FEEDER)
    with pytest.raises(gridlang.GridError, match="gridlang pf"):
        gridlang.load(tmp_path / "m.dss").solve()
