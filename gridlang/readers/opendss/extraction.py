"""The circuit in OpenDSS's engine, as a `PhaseNetwork`. What that cannot hold is refused by name."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import evolve

from gridlang.arrays import Complexes, Ints
from gridlang.diagnostics import Diagnostic, GridError, Span, error, listing
from gridlang.phases import CapacitorControl, Draws, Element, PhaseNetwork, Regulator
from gridlang.readers.opendss.replay import Replay

_LINEAR = ("vsource", "line", "transformer", "autotrans", "reactor", "capacitor", "fault")
_PLANTS = ("generator", "pvsystem", "storage")
_PROTECTION = ("fuse", "recloser", "relay", "swtcontrol")
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1)}


class _Unmodelled(Exception):
    pass


class Extraction:
    def __init__(self, replay: Replay, span: Span) -> None:
        self._replay, self._span, self._circuit = replay, span, replay.engine.ActiveCircuit
        self._refused: dict[str, list[str]] = {}
        self._elements: dict[str, Element] = {}
        self._places: dict[str, int] = {}

    def network(self) -> PhaseNetwork:
        circuit, text = self._circuit, self._replay.engine.Text
        names = [name.lower() for name in circuit.AllElementNames]
        names = [name for name in names if self._active(name).Enabled]
        # A switched bank's admittance is taken with its steps in.
        switched = [
            self._active(name).Properties("capacitor").Val.lower()
            for name in names
            if name.startswith("capcontrol.")
        ]
        was_closed = {f"capacitor.{name}": self._is_in(name) for name in switched}
        for name in was_closed:
            text.Commands([f'edit "{name}" states=[1]', f'close "{name}"'] * self._has_one_step(name))
        circuit.Solution.BuildYMatrix(2, True)
        self._nodes = {name.lower(): at for at, name in enumerate(circuit.AllNodeNames)}
        draws, regulators, controls, unused = [], [], [], []
        is_controlled = int(circuit.Solution.ControlMode) >= 0
        for name in sorted(names, key=lambda name: name.partition(".")[0] not in _LINEAR):
            with self._refusing(name):
                element, kind = self._active(name), name.partition(".")[0]
                if kind in _LINEAR:
                    self._places[name] = len(self._elements)
                    self._elements[name] = self._linear(name, element, was_closed.get(name, True))
                elif kind == "load" or kind in _PLANTS:
                    draws += list(self._draws(name, element))
                elif kind == "regcontrol":
                    regulators += [self._regulator(element)] if is_controlled else []
                elif kind == "capcontrol":
                    controls += [self._capacitor_control(element)] if is_controlled else []
                elif kind in _PROTECTION:
                    unused.append(name)
                else:
                    raise _Unmodelled(f"the class {kind}")
        if self._refused:
            raise GridError(
                Diagnostic(
                    self._where(own[0]),
                    f"gridlang does not model {what}: {listing(own)}",
                    "disable or replace each",
                )
                for what, own in self._refused.items()
            )
        message = f"protection and switch controls do not act, and their switches stay as they are: {listing(unused)}"
        warnings = tuple(
            str(Diagnostic(self._where(name), message, "", severity="warning")) for name in unused[:1]
        )
        kinds: list[Any] = [np.int64, np.int64, complex, *[float] * 8, bool]
        columns = (np.array([row[at] for row in draws], kind) for at, kind in enumerate(kinds))
        elements = self._with_earthing({each.element for each in regulators})
        return PhaseNetwork(
            tuple(self._nodes),
            self._nominal(),
            elements,
            Draws(*columns),
            tuple(regulators),
            tuple(controls),
            warnings,
        )

    def _with_earthing(self, tapped: set[int]) -> tuple[Element, ...]:
        elements = list(self._elements.values())
        for at in tapped:
            self._replay.engine.Text.Command = f'edit "{elements[at].name}" ppm_antifloat=0'
        self._circuit.Solution.BuildYMatrix(2, False)
        for at in tapped:
            floating = self._linear(name := elements[at].name, self._active(name), True)
            elements[at] = evolve(elements[at], earthing=elements[at].admittance - floating.admittance)
        return tuple(elements)

    def _where(self, name: str) -> Span:
        return self._replay.spans.get(name, self._span)

    @contextlib.contextmanager
    def _refusing(self, name: str) -> Iterator[None]:
        try:
            yield
        except _Unmodelled as what:
            self._refused.setdefault(str(what), []).append(name)

    def _active(self, name: str) -> Any:
        self._circuit.SetActiveElement(name)
        return self._circuit.ActiveCktElement

    def _is_in(self, capacitor: str) -> bool:
        element = self._active(f"capacitor.{capacitor}")
        return "1" in element.Properties("states").Val and not element.IsOpen(1, 0)

    def _has_one_step(self, name: str) -> bool:
        return bool(self._active(name).Properties("numsteps").Val == "1")

    def _nominal(self) -> Any:
        bases = {bus.Name.lower(): 1e3 * bus.kVBase for bus in self._circuit.ActiveBus}
        nominal = np.array([bases[node.rpartition(".")[0]] for node in self._nodes])
        if not nominal.any():
            mend = "add 'Set voltagebases=[...]' and 'CalcVoltageBases' at the end"
            raise error(self._span, "the buses have no base voltages", mend)
        return nominal

    def _terminals(self, element: Any) -> Ints:
        order = np.reshape(element.NodeOrder, (element.NumTerminals, -1)).tolist()
        buses = (name.lower().partition(".")[0] for name in element.BusNames)
        return np.array(
            [
                [self._nodes[f"{bus}.{n}"] if n else -1 for n in own]
                for bus, own in zip(buses, order, strict=True)
            ]
        )

    def _linear(self, name: str, element: Any, closed: bool) -> Element:
        nodes = self._terminals(element)
        admittance = np.array(element.Yprim, float).view(complex).reshape(nodes.size, nodes.size).T
        driven = admittance @ self._source_voltages(element) if name.startswith("vsource.") else None
        buses = {each.lower().partition(".")[0] for each in element.BusNames}
        is_shunt = name.startswith(("capacitor.", "reactor.", "fault.")) and len(buses) == 1
        return Element(name, nodes, admittance, is_shunt, closed, driven)

    def _source_voltages(self, element: Any) -> Complexes:
        count, given = element.NumPhases, _Properties(element)
        size = 1e3 * given["basekv"] * given["pu"] / (2 * np.sin(np.pi / count) if count > 1 else 1)
        way = {"p": -1, "n": 1, "z": 0}[given.text("sequence")[0]]
        angles = np.radians(given["angle"] + way * 360 * np.arange(count) / count)
        return np.append(size * np.exp(1j * angles), np.zeros(count))

    def _draws(self, name: str, element: Any) -> Iterator[tuple[object, ...]]:
        given, count, nodes = _Properties(element), element.NumPhases, self._terminals(element)[0]
        is_load, is_wye, model = name.startswith("load."), given.text("conn") == "wye", given.text("model")
        vlow, vmin, vmax = given["vlowpu"] if is_load else 0, given["vminpu"], given["vmaxpu"]
        power = 1e3 * self._power(name, given) / count
        exponents = (
            (given["cvrwatts"], given["cvrvars"]) if is_load and model == "4" else _EXPONENTS.get(int(model))
        )
        if exponents is None or (not is_load and int(model) > 2):
            raise _Unmodelled(f"model {model} of a {name.partition('.')[0]}")
        if is_load and is_wye and nodes[-1] >= 0 and given["rneut"] >= 0:
            raise _Unmodelled("a load's own earthing impedance")
        if model == "2":
            vlow, vmin, vmax = 0, 0, np.inf
        edges = (1, 1 / vmax) if model == "5" else (1 / max(vmin, 1e-9), 1 / vmax**2)
        rated = 1e3 * given["kv"] / (3**0.5 if is_wye and count > 1 else 1)
        for phase in range(count):
            end = nodes[-1] if is_wye else nodes[(phase + 1) % len(nodes)]
            yield nodes[phase], end, power, rated, *exponents, vlow, vmin, vmax, *edges, is_load

    def _power(self, name: str, given: "_Properties") -> complex:
        """What is drawn, in kVA."""
        kind, _, own = name.partition(".")
        if kind == "load":
            factor = self._circuit.Solution.LoadMult if given.text("status") == "variable" else 1
            return complex(factor * complex(given["kw"], given["kvar"]))
        if kind == "pvsystem":
            (plants := self._circuit.PVSystems).Name = own
            return -complex(plants.kW, plants.kvar)
        return -complex(given["kw"], given["kvar"])

    def _place(self, name: str) -> int:
        if name not in self._places:
            raise _Unmodelled("a control of what is disabled, or is no branch")
        return self._places[name]

    def _regulator(self, element: Any) -> Regulator:
        given = _Properties(element)
        special = ["cogen"] * (given.text("cogen")[0] in "yt")
        special += [name for name in ("vlimit", "ldc_z") if given[name]] + ["bus"] * bool(given.text("bus"))
        special += ["ptphase"] * (not given.text("ptphase").isdigit())
        special += ["tapwinding"] * (given["tapwinding"] != given["winding"])
        if special:
            raise _Unmodelled(f"a regulator's '{special[0]}'")
        name, winding, phase = given.text("transformer"), int(given["winding"]), int(given["ptphase"]) - 1
        place, scale = self._place(f"transformer.{name}"), given["ptratio"]
        settings = (
            given["vreg"] * scale,
            given["band"] * scale,
            complex(given["r"], given["x"]) * scale / given["ctprim"],
        )
        reverses_at = 1e3 * given["revthreshold"] if given.text("reversible")[0] in "yt" else np.inf
        limits = int(given["maxtapchange"]), given["delay"], reverses_at
        (unit := self._circuit.Transformers).Name = name
        unit.Wdg, count = winding, self._circuit.ActiveCktElement.NumPhases
        other = (phase + 1) % count if unit.IsDelta and count > 2 else phase + 1 if unit.IsDelta else count
        rated = 1e3 * unit.kV / (3**0.5 if count > 1 and not unit.IsDelta else 1)
        taps = unit.Tap, (unit.MinTap, unit.MaxTap), (unit.MaxTap - unit.MinTap) / unit.NumTaps
        return Regulator(place, winding - 1, (phase, other), *settings, rated, *taps, *limits)

    def _capacitor_control(self, element: Any) -> CapacitorControl:
        given = _Properties(element)
        kind, bank, watched = (
            given.text("type"),
            f"capacitor.{given.text('capacitor')}",
            given.text("element"),
        )
        if kind not in ("voltage", "current", "kvar"):
            raise _Unmodelled(f"a capacitor control by {kind}")
        if not (given.text("ptphase") + given.text("ctphase")).isdigit() or given.text("vbus"):
            raise _Unmodelled("a capacitor control's 'vbus', or a phase that is no number")
        scale = {"voltage": given["ptratio"], "current": given["ctratio"], "kvar": 1e3}[kind]
        override = (given["vmin"], given["vmax"]) if given.text("voltoverride")[0] in "yt" else (0, np.inf)
        control = CapacitorControl(
            self._place(bank),
            self._place(watched),
            int(given["terminal"]) - 1,
            kind,
            int(given["ptphase"]) - 1,
            int(given["ctphase"]) - 1,
            given["onsetting"] * scale,
            given["offsetting"] * scale,
            (override[0] * given["ptratio"], override[1] * given["ptratio"]),
            (given["delay"], given["delayoff"]),
        )
        if not self._has_one_step(bank):
            raise _Unmodelled("the control of a capacitor with several steps")
        return control


class _Properties:
    """Of the engine's active element."""

    def __init__(self, element: Any) -> None:
        self._element = element

    def text(self, name: str) -> str:
        return str(self._element.Properties(name).Val).lower()

    def __getitem__(self, name: str) -> float:
        return float(self.text(name))
