"""From declarations to families: labels, ports, and the values given with them."""

from collections.abc import Mapping, Sequence

import numpy as np
from attrs import Factory, evolve, frozen

from gridlang.arrays import Ints, Label, join
from gridlang.diagnostics import Diagnostic, GridError, Span, error, suggest
from gridlang.readers.cells import table_from_cells
from gridlang.readers.table import Cell, ImportedFamily, Table
from gridlang.semantics.added_members import aside
from gridlang.semantics.columns import column_assignments
from gridlang.semantics.devices import DeviceType
from gridlang.semantics.expressions import evaluate
from gridlang.semantics.labels import find_labels, fixed_instances, labels_of
from gridlang.semantics.namespace import FamilySource, Implied
from gridlang.semantics.parts import connections, ordinals_of, parts_of
from gridlang.semantics.places import Place, find_places
from gridlang.semantics.scope import Assignment, Family, Scope, Selection
from gridlang.syntax import tree as t

_PLACEMENTS = {"at": "at 5, 8", "between": "between (5, 8)", "on": "on family[5, 8]"}


@frozen
class _Instances:
    """What one source gives: where its instances stand, and their labels if it names them."""

    spans: Sequence[Span]
    ports: dict[str, Selection]
    labels: Sequence[Label] | None = None
    table: Table | None = None
    places: Mapping[str, Sequence[Place]] = Factory(dict)
    """By phase, for each port."""


def build_family(scope: Scope, sources: list[FamilySource]) -> Family:
    name, device = scope.name, scope.model.names.device(sources[0].device)
    if isinstance(implied := sources[0].content, Implied):
        owner = scope.model.family(implied.owner, sources[0].use)
        if implied.name in owner.ports:
            return owner.ports[implied.name][0]
        parts, statement = parts_of(scope, owner, implied.name, device)
        return evolve(
            parts, assignments=tuple(field_assignments(statement.fields, np.arange(len(parts.labels))))
        )
    if (device.is_library("Node") or device.is_library("Connection")) and scope.model.names.by_phase:
        raise error(
            sources[0].use, f"a {device.name} is not declared", "give a bus its 'nodes', as in \"1.2.3\""
        )
    if device.is_library("Bus") and name != "bus":
        raise error(
            sources[0].use,
            "buses form the one family 'bus'",
            "declare them as 'bus 1, 2, 3 { nominal = 10 kV }'",
        )
    labels: list[Label] = []
    spans: list[Span] = []
    assignments: list[Assignment] = []
    ports: dict[str, list[Selection]] = {port: [] for port in device.ports}
    places: dict[str, list[Place]] = {}
    by_bus = True
    for source in sources:
        content = source.content
        assert not isinstance(content, Implied)
        found = (
            _from_table(scope, device, content.table, source.use, content.hosts)
            if isinstance(content, ImportedFamily)
            else _instances(scope, device, content)
        )
        index = np.arange(len(labels), len(labels) + len(found.spans))
        host = found.ports[device.ports[0]] if len(device.ports) == 1 else None
        by_bus &= name == "bus" or (found.labels is None and host is not None and host.family.by_bus)
        last = max((label for label in labels if isinstance(label, int)), default=0)
        at = [each.label for each in found.places[device.ports[0]]] if host and found.places else None
        labels += found.labels or at or (host.labels if host else range(last + 1, last + 1 + len(index)))
        for port, own in found.places.items():
            places.setdefault(port, []).extend(own)
        spans += [source.use if span.source.library else span for span in found.spans]
        for port, selection in found.ports.items():
            ports[port].append(selection)
        if isinstance(content, t.Family):
            assignments += field_assignments(content.fields, index)
        if found.table:
            skipped = {_label_column(found.table, name), *device.ports}
            for heading, column in found.table.columns.items():
                if isinstance(content, ImportedFamily):
                    heading = aside(heading, scope.model.names.taken)
                if heading not in skipped:
                    assignments += column_assignments(scope, device, heading, column, found.table.rows, index)
    if "." not in name:
        _refuse_repeats(name, labels, spans)
    joined = {
        port: (parts[0].family, join([part.index for part in parts], np.int64))
        for port, parts in ports.items()
    }
    family = Family(name, device, tuple(labels), by_bus, joined, tuple(assignments), sources[0].use, spans)
    family = evolve(family, ignores_case=scope.model.names.by_phase and sources[0].from_network)
    if "." in name:
        return ordinals_of(family)
    if places and device.is_connected:
        hosts = {port: connections(scope, family, port, each) for port, each in places.items()}
        return evolve(family, ports={port: (each, np.arange(len(labels))) for port, each in hosts.items()})
    return evolve(family, nodes={port: [place.nodes for place in each] for port, each in places.items()})


def unused_family(scope: Scope, device: DeviceType) -> Family:
    """A family with no instances, through which a device that nothing uses is still checked."""
    ports = {}
    for port in device.ports:
        base = device.lineage[-1].base
        host = (
            unused_family(evolve(scope, depth=scope.depth + 1), scope.model.names.device(base))
            if base and scope.depth < 8
            else None
        )
        if not base and scope.model.names.by_phase and device.is_connected:
            host = connections(scope, None, port, [])
        ports[port] = (host or scope.model.family("bus", device.lineage[0].span), np.empty(0, np.int64))
    return Family(device.name, device, (), False, ports, (), device.lineage[0].span, ())


def field_assignments(fields: t.Fields, target: Ints | t.Set, driver: str | None = None) -> list[Assignment]:
    for case in fields.cases:
        raise error(case.span, f"'{case.label}' needs a value", f"write '{case.label} = ...'")
    assignments: dict[str, Assignment] = {}
    for field in fields.fields:
        if field.kind == "~" or not isinstance(field.target, t.Word):
            raise error(
                field.span,
                "only a parameter's name and '=' can stand here",
                "'~' and selections belong in 'scenarios'",
            )
        if field.target.text in assignments:
            raise error(field.span, f"'{field.target.text}' is given twice", "remove one")
        assignments[field.target.text] = Assignment(
            field.target, target, field.value, [field.span], field.kind == "let", driver
        )
    return list(assignments.values())


def inline_table(fields: t.Fields) -> Table:
    for row in fields.rows:
        if not row:
            raise error(fields.span, "this table has a row with no cells", "remove the lone '|'")
    return table_from_cells(
        [[(cell.text, cell.span) for cell in row] for row in fields.rows], blanks_are_defaults=True
    )


def _instances(scope: Scope, device: DeviceType, statement: t.Family) -> _Instances:
    placement, places, span = statement.placement, statement.places, statement.span
    if statement.fields.rows:
        if placement:
            raise error(
                statement.fields.rows[0][0].span,
                "the instances are already listed before the '{'",
                "keep either the list or the table",
            )
        return _from_table(scope, device, inline_table(statement.fields), span)
    if placement == "from":
        table = evaluate(places[0], scope)
        if not isinstance(table, Table):
            raise error(places[0].span, "'from' needs a table", 'write from csv("file.csv")')
        return _from_table(scope, device, table, places[0].span)
    if placement == "labels":
        pairs = [(label, place.span) for place in places for label in labels_of(place, scope, declaring=True)]
        return _Instances([span for _, span in pairs], {}, [label for label, _ in pairs])
    if placement != device.attachment or scope.name == "bus":
        example = (
            "bus 1, 2, 3"
            if scope.name == "bus"
            else f"{device.name} {scope.name} {_PLACEMENTS.get(device.attachment, '')}"
        )
        raise error(
            span,
            f"this does not say where the {device.name} stands in the way that it needs",
            f"write '{example} {{ ... }}', or give a table",
        )
    if not placement:
        return _Instances([span], {})
    if placement == "on":
        hosts = fixed_instances(evaluate(places[0], scope), places[0], "on", "on load[10, 12]")
        _check_host(scope, device, hosts.family, places[0].span)
        return _Instances([places[0].span] * len(hosts.index), {device.ports[0]: hosts})
    ends = [_ends(place, len(device.ports), scope) for place in places]
    spans = [place.span for place, each in zip(places, ends, strict=True) for _ in each[0]]
    listed = {
        port: ([label for each in ends for label in each[side]], spans)
        for side, port in enumerate(device.ports)
    }
    return _at_buses(scope, listed, spans, span)


def _at_buses(
    scope: Scope, listed: Mapping[str, tuple[list[Label], Sequence[Span]]], spans: Sequence[Span], span: Span
) -> _Instances:
    """`listed` has the labels at each port, and where each is written."""
    if not listed:
        return _Instances(spans, {})
    buses = scope.model.family("bus", span)
    if not scope.model.names.by_phase:
        ports = {port: buses.select(find_labels(buses, *each)) for port, each in listed.items()}
        return _Instances(spans, _distinct_ends(ports, spans))
    places = {port: find_places(scope.model, buses, *each) for port, each in listed.items()}
    ports = {
        port: buses.select(np.array([each.bus for each in own], np.int64)) for port, own in places.items()
    }
    for row, ends in enumerate(zip(*places.values(), strict=True)):
        if len(ends) == 2 and ends[0] == ends[1]:
            raise error(
                spans[row], f"both ends are at {ends[0].label}", "connect two different buses or nodes"
            )
    return _Instances(spans, ports, places=places)


def _ends(place: t.Expression, count: int, scope: Scope) -> list[list[Label]]:
    if count == 1:
        return [labels_of(place, scope)]
    ends = [labels_of(end, scope) for end in place.items] if isinstance(place, t.Items) else []
    if len(ends) != 2 or len(ends[0]) != len(ends[1]):
        raise error(
            place.span, "'between' needs pairs of buses", "write for example 'between (22, 12), (25, 29)'"
        )
    return ends


def _from_table(scope: Scope, device: DeviceType, table: Table, span: Span, hosts: str = "") -> _Instances:
    table = table.spelled_as([*device.ports, *device.params, "name", "label", "bus"])
    listed = {}
    for port in device.ports:
        if port not in table.columns:
            mend = (
                suggest(port, table.columns).replace("did you mean", f"is '{port}' meant by")
                or f"add a column '{port}'"
            )
            raise error(
                span, f"the table has no column '{port}' to say where each {device.name} stands", mend
            )
        spans = table.columns[port].cell_spans or table.rows
        listed[port] = cell_labels(table.columns[port].cells, spans), spans
    if device.attachment == "on":
        host = scope.model.family(hosts, span) if hosts else _only_host(scope, device, span)
        found = _Instances(
            table.rows, {port: host.select(find_labels(host, *listed[port])) for port in listed}
        )
    else:
        found = _at_buses(scope, listed, table.rows, span)
    heading = _label_column(table, scope.name)
    if heading is None and scope.name == "bus":
        raise error(span, "the table has no column of bus labels", "add a column 'name'")
    labels = None if heading is None else cell_labels(table.columns[heading].cells, table.rows)
    return evolve(found, labels=labels, table=table)


def _label_column(table: Table, family: str) -> str | None:
    return next(
        (name for name in ("name", "label", *["bus"] * (family == "bus")) if name in table.columns), None
    )


def cell_labels(cells: Sequence[Cell], spans: Sequence[Span]) -> list[Label]:
    labels: list[Label] = []
    for cell, span in zip(cells, spans, strict=True):
        if cell is None:
            raise error(span, "this row has an empty cell where a label belongs", "fill it in")
        whole = isinstance(cell, int | float) and not isinstance(cell, bool) and float(cell).is_integer()
        labels.append(int(cell) if whole and isinstance(cell, int | float) else str(cell).strip('"'))
    return labels


def _only_host(scope: Scope, device: DeviceType, span: Span) -> Family:
    wanted = device.lineage[-1].base
    names = [
        name
        for name, parts in scope.model.names.families.items()
        if wanted and parts[0].device.text == wanted.text
    ]
    if len(names) != 1:
        raise error(
            span,
            f"cannot tell which family this {device.name} stands on",
            f"write '{device.name} {scope.name} on FAMILY[...]'",
        )
    return scope.model.family(names[0], span)


def _check_host(scope: Scope, device: DeviceType, host: Family, span: Span) -> None:
    wanted = device.lineage[-1].base
    if (
        wanted
        and wanted.text != "any"
        and scope.model.names.require("device", wanted) not in host.device.lineage
    ):
        message = f"a {device.name} stands on a {wanted.text}, but '{host.name}' is a {host.device.name}"
        raise error(span, message, f"name a family of {wanted.text}")


def _distinct_ends(ports: dict[str, Selection], spans: Sequence[Span]) -> dict[str, Selection]:
    if len(ports) == 2:
        first, second = ports.values()
        for row in np.flatnonzero(first.index == second.index).tolist():
            raise error(
                spans[row], f"both ends are at bus {first.labels[row]}", "connect two different buses"
            )
    return ports


def _refuse_repeats(family: str, labels: list[Label], spans: list[Span]) -> None:
    first: dict[Label, int] = {}
    mend = (
        "remove one"
        if family == "bus"
        else "put the second in a family of its own, or label them in a table's 'name' column"
    )
    errors = [
        Diagnostic(spans[row], f"'{family}' has two instances labelled {label}", mend)
        for row, label in enumerate(labels)
        if first.setdefault(label, row) != row
    ]
    if errors:
        raise GridError(errors[:10])
