"""Networks by phase that are written in `.grid` alone, against the same ones written for OpenDSS."""

from pathlib import Path

import numpy as np
import pytest
from opendss_feeders import assert_agrees, opendss, voltages

import gridlang

MODELS = Path(__file__).parents[2] / "models"

GRID = """network by phase
bus hv { nominal = 69 kV }
bus a, b, c { nominal = 12.47 kV }
bus d { nominal = 12.47 kV, nodes = "1.3" }
bus e { nominal = 0.48 kV }
bus f { nominal = 0.48 kV, nodes = "2" }
Substation grid at hv { voltage = 1.02 pu, r = 1 ohm, x = 5 ohm, r0 = 2 ohm, x0 = 7 ohm }
Transformer sub between (hv, a) { size = 9 MVA, r = 1 %, x = 7 %, primary = "delta" }
Transformer step {
  size = 3 MVA
  r = 0.01 %
  x = 0.1 %
  | name | from | to |
  | r1 | a.1  | b.1 |
  | r2 | a.2  | b.2 |
  | r3 | a.3  | b.3 |
}
Regulator regulator on step { target = 121 * 60 V, band = 120 V, drop_r = 0.4 ohm, drop_x = 0.8 ohm }
LineType kind {
  | name | r [ohm/km] | x [ohm/km] | r0 [ohm/km] | x0 [ohm/km] | b [uS/km] | b0 [uS/km] |
  | bare | 0.2        | 0.4        | 0.5         | 1.2         | 4         | 2          |
}
Line main between (b, c) { type = "bare", length = 3 km }
Line spur between ("c.3.1", "d.3.1") {
  r11 = 1.3 ohm, r21 = 0.2 ohm, r22 = 1.2 ohm, x11 = 1.4 ohm, x21 = 0.5 ohm, x22 = 1.3 ohm
}
Transformer plant between (c, e) { size = 500 kVA, r = 1.1 %, x = 2 %, iron_loss = 1 kW, magnetising = 1 % }
Transformer pole between ("d.1.3", "f.2") { size = 50 kVA, r = 1 %, x = 2 % }
Load big at c { p = 2500 kW, q = 1100 kvar, connection = "delta", constant_current = 100 % }
Load across at "d.3.1" { p = 700 kW, q = 300 kvar, constant_impedance = 100 % }
Load small at "e.2", f { p = 40 kW, q = 10 kvar }
CapacitorBank bank at c { step = 900 kvar, steps = 1, switched = false, constant_admittance = true }
CapacitorControl control on bank { watches = "main.1", on_reactive = 2300 kvar, off_reactive = 1000 kvar }
Shunt coil at "c.1" { q = -100 kvar }
"""
SCRIPT = """New Circuit.c bus1=hv basekv=69 pu=1.02 r1=1 x1=5 r0=2 x0=7
New Transformer.sub buses=[hv a] conns=[delta wye] kvs=[69 12.47] kvas=[9000 9000] %loadloss=1 xhl=7
New Transformer.r1 phases=1 buses=[a.1 b.1] kvs=[7.199558 7.199558] kvas=[3000 3000] %loadloss=0.01 xhl=0.1
New Transformer.r2 like=r1 buses=[a.2 b.2]
New Transformer.r3 like=r1 buses=[a.3 b.3]
New RegControl.r1 transformer=r1 winding=2 vreg=121 band=2 ptratio=60 ctprim=300 r=2 x=4
New RegControl.r2 like=r1 transformer=r2
New RegControl.r3 like=r1 transformer=r3
New Line.main b c r1=0.2 x1=0.4 r0=0.5 x0=1.2 b1=4 b0=2 length=3
New Line.spur c.3.1 d.3.1 phases=2 rmatrix=[1.3 | 0.2 1.2] xmatrix=[1.4 | 0.5 1.3] cmatrix=[0 | 0 0]
New Transformer.plant buses=[c e] kvs=[12.47 0.48] kvas=[500 500] %loadloss=1.1 xhl=2 %noloadloss=0.2 %imag=1
New Transformer.pole phases=1 buses=[d.1.3 f.2] kvs=[12.47 0.277128] kvas=[50 50] %loadloss=1 xhl=2
New Load.big bus1=c kv=12.47 kw=2500 kvar=1100 conn=delta model=5 vminpu=0.6 vmaxpu=2
New Load.across phases=1 bus1=d.3.1 kv=12.47 kw=700 kvar=300 model=2
New Load.e phases=1 bus1=e.2 kv=0.277 kw=40 kvar=10 vminpu=0.6 vmaxpu=2
New Load.f like=e bus1=f.2
New Capacitor.bank bus1=c kv=12.47 kvar=900
New CapControl.bank element=line.main capacitor=bank type=kvar on=2300 off=1000
New Reactor.coil phases=1 bus1=c.1 kv=7.199558 kvar=100
Set voltagebases=[69 12.47 0.48]
CalcV
"""
VILLAGE = """New Circuit.c bus1=mv basekv=11 r1=0 x1=1e-7 r0=0 x0=1e-7
New Transformer.t buses=[mv station.1.2.3.4] conns=[delta wye] kvs=[11 0.4] kvas=[250 250] %loadloss=1 xhl=4
New Reactor.earth phases=1 bus1=station.4 r=1e-7 x=0
New Line.1 station.1.2.3.4 square.1.2.3.4 phases=4 r1=0.32 x1=0.08 r0=0.32 x0=0.08 c1=0 c0=0 length=0.2
New Line.2 square.1.2.3.4 farm.1.2.3.4 phases=4 r1=0.32 x1=0.08 r0=0.32 x0=0.08 c1=0 c0=0 length=0.25
New Load.all bus1=square.1.2.3.4 kv=0.4 kw=30 kvar=9 vminpu=0.6 vmaxpu=2
New Load.one like=all phases=1 bus1=square.1.4 kv=0.23 kw=8 kvar=2
New Load.two like=one bus1=farm.2.4 kw=6 kvar=2
Set voltagebases=[11 0.4]
CalcV
"""


def engine(tmp_path, script, *more):
    (tmp_path / "m.dss").write_text(script)
    return opendss(tmp_path / "m.dss", *more)


def test_lines_transformers_loads_and_controls_are_those_of_opendss(tmp_path):
    model = gridlang.loads(GRID + "minimize sum(grid.p)")
    flow = model.power_flow()
    assert flow.values["regulator.position"].data.max() > 3 and not flow.values["bank.position"].data.any()
    assert_agrees(flow, engine(tmp_path, SCRIPT), within=1e-5)
    # A solve runs no controls.
    v = model.solve(backend="newton")["node.v"]
    held = engine(tmp_path, SCRIPT + "Set controlmode=off")
    found = dict(zip(held.AllNodeNames, held.AllBusVmagPu, strict=True))
    assert v.values == pytest.approx([found[label] for label in v.instance.values], abs=1e-5)


@pytest.mark.parametrize("lags", [True, False])
@pytest.mark.parametrize("windings", [("wye", "delta"), ("delta", "wye"), ("delta", "delta")])
def test_a_transformer_s_windings_shift_the_phases(tmp_path, windings, lags):
    flow = gridlang.loads(f"""network by phase
    bus a {{ nominal = 20 kV }}
    bus b {{ nominal = 4 kV }}
    Substation grid at a {{ x = 1 ohm }}
    Transformer t between (a, b) {{
      size = 1 MVA, r = 1 %, x = 6 %, primary = "{windings[0]}", secondary = "{windings[1]}", lags = {str(lags).lower()}
    }}
    Load load at "b.1.2" {{ p = 300 kW, q = 0 kvar }}""").power_flow()
    circuit = engine(
        tmp_path,
        f"""New Circuit.c bus1=a basekv=20 r1=0 x1=1 r0=0 x0=1
        New Transformer.t buses=[a b] conns=[{" ".join(windings)}] kvs=[20 4] kvas=[1000 1000] %loadloss=1 xhl=6
        ~ leadlag={"lag" if lags else "lead"}
        New Load.l phases=1 bus1=b.1.2 kv=4 kw=300 kvar=0 vminpu=0.6
        Set voltagebases=[20 4]
        CalcV""",
    )
    assert_agrees(flow, circuit, within=1e-5)
    angles = np.angle(np.asarray(circuit.AllBusVolts).view(complex), deg=True)
    assert flow.values["node.angle"].data == pytest.approx(angles, abs=1e-3)


def test_the_village_s_pv_stops_at_the_neutral_current_that_opendss_finds(tmp_path):
    result = gridlang.load(MODELS / "unbalanced.grid").solve(backend="newton")
    assert (result.status, result.bound, result.ac_check.passed) == ("feasible", None, True)
    plants = [
        f"New Load.pv{at} like=one bus1={node}.4 kv=0.23 kw={-float(kw)} kvar=0"
        for at, (node, kw) in enumerate(result["pv.p"].to_series().items())
    ]
    circuit = engine(tmp_path, VILLAGE, *plants, "solve")
    v = result.values["node.v"]
    assert v.data == pytest.approx(voltages(circuit, v), abs=1e-5)
    neutrals = []
    for line in ("line.1", "line.2"):
        circuit.SetActiveElement(line)
        neutrals.append(circuit.ActiveCktElement.CurrentsMagAng[6])
    assert result["line.neutral_current"].values == pytest.approx(neutrals, abs=0.01)
    assert max(neutrals) == pytest.approx(60, abs=0.01)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ('Load x at "d.2" { p = 1 kW, q = 0 kvar }', "no node 2"),
        ('Load x at d { p = 1 kW, q = 0 kvar, connection = "delta" }', "a delta needs three nodes"),
        ('Line x between ("c.1", "d.1.3") { r = 1 ohm }', "the same one to four nodes"),
        ('bus g { nominal = 1 kV, nodes = "1.1" }', "different numbers"),
        ("set main { switchable = true }", "switches cannot be decided"),
        ("set bus[e] { may_be_dead = true }", "every bus must have a supply"),
        ("formulation socp", "socp"),
    ],
)
def test_what_does_not_fit_is_refused_at_its_line(line, said):
    with pytest.raises(gridlang.GridError) as caught:
        gridlang.loads(f"{GRID}{line}\nminimize sum(grid.p)").solve()
    found = caught.value.diagnostics[0]
    assert said in found.message + found.mend and found.line == GRID.count("\n") + 1
