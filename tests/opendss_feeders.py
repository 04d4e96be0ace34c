"""A synthetic OpenDSS script, the IEEE feeders of the package distopf, and OpenDSS's own solution of them."""

import importlib.util
from pathlib import Path

import pytest
from dss import DSS

CASES = Path(importlib.util.find_spec("distopf").origin).parent / "cases" / "dss"
IEEE13 = CASES / "ieee13_dss" / "IEEE13Nodeckt.dss"
IEEE123 = CASES / "ieee123_dss" / "IEEE123Master.dss"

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

_ENGINE = DSS.NewContext()
_ENGINE.AllowChangeDir = _ENGINE.AllowEditor = False


def opendss(path, *more):
    """The circuit after a snapshot of the script, and then after the further commands."""
    _ENGINE.ClearAll()
    _ENGINE.Text.Command = f'redirect "{Path(path).absolute()}"'
    run("set tolerance=1e-10 maxiterations=200 maxcontroliter=99", "solve", *more)
    return _ENGINE.ActiveCircuit


def run(*commands):
    _ENGINE.Text.Commands(list(commands))
    assert _ENGINE.ActiveCircuit.Solution.Converged


def voltages(circuit, like):
    """At the nodes of one of our arrays."""
    found = dict(zip(circuit.AllNodeNames, circuit.AllBusVmagPu, strict=True))
    return [found[label] for label in like.coords["instance"]]


def assert_agrees(flow, circuit, within=1e-7):
    v = flow.values["node.v"]
    assert len(v.data) == circuit.NumNodes and v.data == pytest.approx(voltages(circuit, v), abs=within)
    assert flow.losses_kw == pytest.approx(circuit.Losses[0] / 1e3, rel=100 * within)
    supplied = [flow.values[name].data.sum() for name in ("grid.p", "grid.q")]
    assert supplied == pytest.approx(-circuit.TotalPower, rel=100 * within, abs=1e-3)
