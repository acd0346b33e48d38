"""Turns a numpy function into nodes of a graph, or says why it cannot."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fitsolvers.tracing import tape as t
from fitsolvers.tracing.symbols import Recorder, Symbol, SymbolArray, UntraceableError

_MOST_RUNS = 512


def trace(function: Callable[[Any], Any], graph: Recorder) -> list[int]:
    """The node of each value that the function returns. Raises `UntraceableError`.

    A function without comparisons runs once. At a comparison it runs again for the other outcome,
    and is accepted only if the two differ as Python's ``max`` and ``min`` do.
    """
    runs = 0

    def explore(answers: list[bool]) -> list[int]:
        nonlocal runs
        if (runs := runs + 1) > _MOST_RUNS:
            graph.refuse()
        outputs, asked = _run(function, graph, answers)
        for turn in range(len(asked) - 1, len(answers) - 1, -1):
            others = explore([*answers, *[True] * (turn - len(answers)), False])
            if len(others) != len(outputs):
                graph.refuse()
            known: dict[tuple[int, int], int] = {}
            pairs = zip(outputs, others, strict=True)
            outputs = [_merge(graph, asked[turn], pair, known) for pair in pairs]
        return outputs

    try:
        return explore([])
    except RecursionError:
        graph.refuse()


def _run(
    function: Callable[[Any], Any], graph: Recorder, answers: list[bool]
) -> tuple[list[int], list[tuple[int, int]]]:
    graph.answers = answers
    graph.asked = []
    graph.refusal = ""
    x = np.array([Symbol(graph, i) for i in range(graph.variables)], object).view(SymbolArray)
    try:
        outputs = [graph.place(value) for value in np.asarray(function(x), object).flat]
    except UntraceableError:
        raise
    except Exception as error:  # the user's code, which has already run on real numbers
        reason = graph.refusal or f"on traced values it raises {error!r}"
        raise UntraceableError(reason) from error
    if graph.refusal:
        graph.refuse(graph.refusal)
    return outputs, graph.asked


def _merge(
    graph: Recorder,
    compared: tuple[int, int],
    outcomes: tuple[int, int],
    known: dict[tuple[int, int], int],
) -> int:
    """One node that is the first outcome where the first compared is larger, else the second."""
    if outcomes[0] == outcomes[1]:
        return outcomes[0]
    if outcomes in (compared, compared[::-1]):
        return graph.add(t.MAXIMUM if outcomes == compared else t.MINIMUM, *compared)
    if outcomes not in known:
        yes, no = (graph.nodes[place] for place in outcomes)
        if yes.op != no.op or yes.number != no.number or yes.op == t.VARIABLE:
            graph.refuse()
        left = _merge(graph, compared, (yes.left, no.left), known)
        right = _merge(graph, compared, (yes.right, no.right), known)
        known[outcomes] = graph.add(yes.op, left, right, yes.number)
    return known[outcomes]
