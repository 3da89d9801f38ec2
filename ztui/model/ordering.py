"""Puts definitions in an order in which they can be worked out."""

from __future__ import annotations

import graphlib

from ztui.model.expressions import Definitions, Vector, names_and_vectors_in


def in_order(definitions: Definitions) -> Definitions:
    """Sort definitions so that each follows those it uses. Raises graphlib.CycleError, with the names in a circle."""
    table = dict(definitions)
    graph: dict[str | Vector, list[str | Vector]] = {}  # a vector that many sums share is a node of its own
    for name, definition in definitions:
        names, vectors = names_and_vectors_in(definition)
        graph[name] = [*sorted(table.keys() & names), *vectors]
        for vector in graph[name]:
            if isinstance(vector, Vector) and vector not in graph:
                graph[vector] = [*sorted(table.keys() & vector.names)]
    try:
        order = list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        circle = [node for node in error.args[1][1:] if isinstance(node, str)]
        raise graphlib.CycleError(error.args[0], [circle[-1], *circle]) from None
    return tuple((node, table[node]) for node in order if isinstance(node, str))
