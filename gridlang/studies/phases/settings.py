"""A solution as properties of the elements of the OpenDSS feeder that its model has read."""

import re
from collections.abc import Iterator

import numpy as np

from gridlang.arrays import Floats
from gridlang.powerflow.phases.flow import PhaseFlow
from gridlang.results import Setting
from gridlang.semantics import CompiledFamily
from gridlang.verification.phases.network import PhaseNetwork, summed
from gridlang.verification.view import by_family

_Settings = Iterator[tuple[Setting, Floats]]


def settings_of(network: PhaseNetwork, x: Floats, flow: PhaseFlow) -> tuple[tuple[Setting, ...], Floats]:
    """With their values by operating point. There are none unless all branches and sources are the feeder's."""
    if not all(network.elements):
        return (), np.empty((1, 0))
    found = [*_of_branches(network, x), *_of_sources(network, x), *_of_legs(network, x, flow)]
    columns = [np.broadcast_to(values, flow.grid.points) for _, values in found]
    return tuple(setting for setting, _ in found), np.column_stack(columns)


def _of_branches(network: PhaseNetwork, x: Floats) -> _Settings:
    """Only what a model may have changed, and every regulator's tap."""
    for family in network.lines:
        names, closed = family.texts["_element"], network.member([family], "in_service", x)
        for winding, side in enumerate(("from", "to"), 1):
            gains, taps = (
                network.member([family], f"_gain_{side}", x),
                network.fixed([family], f"_file_tap_{side}"),
            )
            is_changed = (taps == 0) | _may_differ(family, f"_gain_{side}")
            for at in np.flatnonzero(is_changed).tolist():
                yield Setting(names[at], f"tap{winding}"), (taps[at] or 1) / gains[:, at]
        for at in np.flatnonzero(_may_differ(family, "in_service")).tolist():
            yield Setting(names[at], "closed"), closed[:, at]


def _may_differ(family: CompiledFamily, name: str) -> Floats:
    """From 1. That goes by the model, and so is the same in all windows of a large one."""
    value = family.members[name]
    differs = (value.affine.term_counts() > 0) | (value.affine.constant != 1)
    return np.asarray(differs.reshape(value.frame.shape).any(axis=(0, 1)))


def _of_sources(network: PhaseNetwork, x: Floats) -> _Settings:
    voltage, boost, scale = (
        network.member(network.sources, name, x) for name in ("voltage", "boost", "_file_pu")
    )
    for name, values in zip(
        network.elements[len(network.from_bus) :], (voltage * boost * scale).T, strict=True
    ):
        yield Setting(name, "pu"), values


def _of_legs(network: PhaseNetwork, x: Floats, flow: PhaseFlow) -> _Settings:
    """The feeder's own devices get their set points. All else becomes generators and impedances of one phase."""
    named, labels = {family.name: family for family in network.compiled.families}, network.nodes[0].labels
    rated = np.zeros((len(flow.grid.draws.power), len(network.leg_owners)), complex)
    rated[:, network.draw_legs] = flow.grid.draws.power
    volts = network.volts(x)[network.port(network.connections, "bus")[network.leg_owners]]
    spans = np.sqrt(network.fixed(network.legs, "_span2"))
    every = (rated, flow.grid.injection, flow.leg_powers, flow.grid.admittance * spans**2)
    parts = [by_family(network.legs, each) for each in every]
    for legs in network.legs:
        first, family = network.first_of(network.legs, legs.name), named[legs.name.partition(".")[0]]
        owners, elements = legs.ports["owner"], family.texts.get("_element", [""] * len(family.labels))
        drawn, shared, injected, shunted = (each[legs.name] for each in parts)
        kvs = (volts * spans)[first:]
        if "Substation" not in family.kinds:
            yield from _of_devices(family, legs, drawn, shunted, kvs)
        pairs = ("_shared_p", "_shared_q"), ("_own_p", "_own_q"), ("_g", "_b")
        has_shared, has_own, has_shunt = (_is_used(legs, *names) for names in pairs)
        for at, owner in enumerate(owners.tolist()):
            nodes = [each[first + at] for each in network.leg_nodes]
            bus = str(labels[max(nodes)]).rpartition(".")[0]
            place = ".".join([bus, *(str(network.node_numbers[node]) for node in nodes)])
            name = re.sub(r"[^A-Za-z0-9]+", "_", f"{family.name} {family.labels[owner]} {first + at + 1}")
            if has_shared[at] or (not elements[owner] and has_own[at]):
                power = 1e3 * (shared if elements[owner] else injected)[:, at]
                yield Setting(f"generator.{name}", "kw", place, float(kvs[at])), power.real
                yield Setting(f"generator.{name}", "kvar", place, float(kvs[at])), power.imag
            if has_shunt[at] and not elements[owner]:
                yield Setting(f"load.{name}", "kw", place, float(kvs[at])), 1e3 * shunted[:, at].real
                yield Setting(f"load.{name}", "kvar", place, float(kvs[at])), -1e3 * shunted[:, at].imag


def _is_used(legs: CompiledFamily, *names: str) -> Floats:
    values = [legs.members[name] for name in names]
    used = [
        ((each.affine.merged().term_counts() > 0) | (each.affine.constant != 0)).reshape(each.frame.shape)
        for each in values
    ]
    return np.asarray(np.any([each.any(axis=(0, 1)) for each in used], axis=0))


def _of_devices(
    family: CompiledFamily, legs: CompiledFamily, drawn: Floats, shunted: Floats, kvs: Floats
) -> _Settings:
    owners, count = legs.ports["owner"], len(family.labels)
    powers, banks = (1e3 * summed(each, owners, count) for each in (drawn, shunted))
    firsts, phases = np.searchsorted(owners, np.arange(count)), np.bincount(owners)
    for at, element in enumerate(family.texts.get("_element", ())):
        if element.startswith("load."):
            yield Setting(element, "kw"), powers[:, at].real
            yield Setting(element, "kvar"), powers[:, at].imag
        elif element.startswith("capacitor."):
            is_wye = phases[at] > 1 and family.texts["connection"][at] == "wye"
            yield Setting(element, "kvar", kv=float(kvs[firsts[at]] * 3 ** (is_wye / 2))), banks[:, at].imag
        elif element:
            yield Setting(element, "kw"), -powers[:, at].real
            yield Setting(element, "kvar"), -powers[:, at].imag
