"""Writes recorded arithmetic as the source of a Warp function."""

from collections.abc import Mapping, Sequence

from pp_ebm.energy.symbols import Symbol, ancestors

INFIX = {"+", "-", "*", "/", "<", "<=", ">", ">=", "==", "!=", "and", "or"}
PREFIX = {"neg": "-", "not": "not "}

Block = tuple[Symbol | None, Sequence[tuple[str, Symbol]]]
"""A condition, or None, and the statements that run when it holds. Each statement has a `{}` for its value."""


def function_source(signature: str, start: str, blocks: Sequence[Block], known: Mapping[Symbol, str]) -> str:
    """Return the source of a function that sets `result = start`, runs the blocks and returns `result`.

    `known` gives the code of symbols that need no computing.
    """
    names = dict(known)
    lines = [f"result = {start}"]
    for condition, statements in blocks:
        if condition is None:
            lines += _statements(statements, names)
        else:
            lines += _statements([("if {}:", condition)], names)
            lines += ["    " + line for line in _statements(statements, dict(names))]
    return "\n    ".join([f"def {signature}:", *lines, "return result"]) + "\n"


def _statements(statements: Sequence[tuple[str, Symbol]], names: dict[Symbol, str]) -> list[str]:
    lines = []
    for symbol in ancestors([value for _, value in statements], names):
        if symbol.operation == "constant":
            names[symbol] = f"({symbol.text})"
        else:
            names[symbol] = f"v{symbol.number}"
            lines.append(f"{names[symbol]} = {_expression(symbol, [names[i] for i in symbol.inputs])}")
    return lines + [pattern.format(names[value]) for pattern, value in statements]


def _expression(symbol: Symbol, operands: Sequence[str]) -> str:
    if symbol.operation in INFIX:
        return f" {symbol.operation} ".join(operands)
    if symbol.operation in PREFIX:
        return PREFIX[symbol.operation] + operands[0]
    if symbol.operation in ("source", "lookup"):
        return symbol.text.format(*operands)
    return f"wp.{symbol.operation}({', '.join(operands)})"
