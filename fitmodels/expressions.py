"""Parses a user's arithmetic as Python's syntax, within limits. Nothing here runs it."""

import ast

from fitsolvers.errors import InputError

LONGEST = 10_000
"""Characters in one expression: far beyond what anyone writes, and parsed in milliseconds."""
DEEPEST = 100
"""Operations within one another, each term of a sum counting as one. Whatever walks the tree then
stays well within Python's limit of recursion."""
_MOST_QUOTED = 60


def quoted(words: str) -> str:
    """Short enough for a message of one line."""
    return repr(words if len(words) <= _MOST_QUOTED else words[:_MOST_QUOTED] + "...")


def parse(expression: str, what: str) -> ast.expr:
    """The tree of an expression. Messages call it `what`."""
    name = f"{what} {quoted(expression)}"
    if len(expression) > LONGEST:
        raise InputError(f"{name} has {len(expression):,} characters; the limit is {LONGEST:,}")
    too_deep = InputError(f"{name} is nested too deeply; the limit is {DEEPEST} operations")
    try:
        tree = ast.parse(expression.strip(), mode="eval").body
    except (RecursionError, MemoryError):  # how Python's own parser gives up
        raise too_deep from None
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{name} is not a formula: {getattr(error, 'msg', error)}") from None
    level: list[ast.AST] = [tree]
    for _ in range(DEEPEST + 2):  # a leaf, and its context
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise too_deep
    return tree
