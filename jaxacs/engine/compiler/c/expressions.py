"""C's text for single operations. None has undefined behaviour, whatever its operands."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxacs.engine.compiler.graph import BOOL, Node

Declarations = dict[Any, tuple[str, str]]
"""The helpers and tables that a file needs, each with its name and its definition."""

WHOLE, UNARY, PRODUCT, SUM, LOOSE = range(5)
_FUNCTIONS = {"abs": "fabs", "roundeven": "rint", **{name: name for name in ("sqrt", "floor", "fma", "copysign")}}
_SIGNS = {"add": "+", "mul": "*", "div": "/", "rem": "%", "lt": "<", "le": "<=", "eq": "==", "shl": "<<", "lshr": ">>"}
_BITWISE = {"and": "&", "or": "|", "xor": "^"}
_LOGICAL = {"and": "&&", "or": "||", "xor": "!="}


class Text(NamedTuple):
    """An expression, and how loosely its outermost operator `binds`."""

    code: str
    binds: int = WHOLE

    def within(self, binds: int) -> str:
        return self.code if self.binds <= binds else f"({self.code})"


def type_of(dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return "double" if dtype.itemsize == 8 else "float"
    return f"{'' if dtype.kind == 'i' else 'u'}int{8 * dtype.itemsize}_t"


def literal(value: Any) -> Text:
    """A NumPy number, with all its digits."""
    dtype, sign = value.dtype, "-" if value < 0 or (value == 0 and np.signbit(value)) else ""
    if dtype.kind == "f":
        suffix = "f" if dtype.itemsize == 4 else ""
        finite = f"{abs(value)!s}{suffix}"
        size = finite if np.isfinite(value) else "NAN" if np.isnan(value) else "INFINITY"
    elif dtype.kind == "i" and value == np.iinfo(dtype).min:
        return Text(f"INT{8 * dtype.itemsize}_MIN")
    else:
        suffix = "u" if dtype.kind == "u" else ""
        size = f"{abs(int(value))}{suffix}"
    return Text(sign + size, UNARY if sign else WHOLE)


def operation(node: Node, args: Sequence[Text], needed: Declarations, is_small: bool) -> Text:
    """`is_small` tells that a whole number is known not to overflow."""
    op, source = node.op, node.args[0].dtype
    if op == "fnma":
        op, args = "fma", [_arithmetic("neg", args), *args[1:]]
    if op in _FUNCTIONS or op == "library":
        suffix = "f" if source.itemsize == 4 else ""
        return _call((node.data or _FUNCTIONS[op]) + suffix, args)
    if op in ("greater", "lesser"):
        # Unlike fmax and fmin, they pass a NaN on.
        choice = f"return a {'>' if op == 'greater' else '<'} b || isnan(a) ? a : b;"
        return _call(_helper(needed, f"{op}_{type_of(source)}", node, "ab", choice), args)
    if op == "select":
        return Text(f"{args[0].within(UNARY)} ? {args[1].within(SUM)} : {args[2].within(SUM)}", LOOSE)
    if op in ("convert", "bitcast"):
        return _converted(node, args[0], needed)
    if op in ("lt", "le", "eq"):
        return _compared(node, *args)
    if source == BOOL:
        is_not = op == "xor" and node.args[1].op == "constant"
        return Text(f"!{args[0].within(WHOLE)}", UNARY) if is_not else _binary(_LOGICAL[op], args)
    if op in _BITWISE:
        return _binary(_BITWISE[op], args)
    if op == "ashr":
        return _binary(">>", [_cast(f"int{8 * source.itemsize}_t", args[0]), args[1]])
    if node.is_real or is_small or op in ("div", "rem"):
        return _arithmetic(op, args)
    return _wrapping(node, args)


def _arithmetic(op: str, args: Sequence[Text]) -> Text:
    if op == "neg":
        return Text(f"-{args[0].within(WHOLE)}", UNARY)
    if op == "add":
        first, second = args[::-1] if _is_negated(args[0]) and not _is_negated(args[1]) else args
        rest = f"- {second.code[1:]}" if _is_negated(second) else f"+ {second.within(PRODUCT)}"
        return Text(f"{first.within(SUM)} {rest}", SUM)
    if op in ("mul", "div", "rem"):
        return Text(f"{args[0].within(PRODUCT)} {_SIGNS[op]} {args[1].within(UNARY)}", PRODUCT)
    return _binary(_SIGNS[op], args)


def _wrapping(node: Node, args: Sequence[Text]) -> Text:
    """Signed numbers may not overflow in C, so they are added and shifted as unsigned ones."""
    size = node.dtype.itemsize
    own, unsigned = type_of(node.dtype), f"uint{8 * (size if node.op == 'lshr' else max(size, 4))}_t"
    operands = args if own == "uint32_t" else [_cast(unsigned, x) for x in args]
    result = _binary("-", [Text("0u"), *operands]) if node.op == "neg" else _arithmetic(node.op, operands)
    return result if own == unsigned else _cast(own, result)


def _compared(node: Node, a: Text, b: Text) -> Text:
    """Compilers warn of a comparison whose result they can foresee."""
    (first, second), is_real = node.args, node.args[0].is_real
    if first is second:
        return Text("0") if node.op == "lt" else Text(f"!isnan({a.code})", UNARY) if is_real else Text("1")
    if not is_real and node.op != "eq":
        ends = (0, 1) if first.dtype == BOOL else (np.iinfo(first.dtype).min, np.iinfo(first.dtype).max)
        extremes = zip(node.args, ends if node.op == "le" else ends[::-1], strict=True)
        if any(x.op == "constant" and x.data == end for x, end in extremes):
            return Text("1" if node.op == "le" else "0")
    return _binary(_SIGNS[node.op], [a, b])


def _converted(node: Node, x: Text, needed: Declarations) -> Text:
    source, target = type_of(node.args[0].dtype), type_of(node.dtype)
    if node.op == "bitcast" and (node.is_real or node.args[0].is_real):
        both = f"union {{ {source} given; {target} taken; }} both;\n    both.given = x;\n    return both.taken;"
        return _call(_helper(needed, f"{source}_as_{target}", node, "x", both), [x])
    if node.args[0].is_real and not node.is_real:
        ends = np.iinfo(node.dtype)
        low, high = (literal(node.args[0].dtype.type(end)).code for end in (ends.min, math.nextafter(ends.max, 0)))
        checked = f"return x >= {low} && x < {high} ? ({target})x : 0;"
        return _call(_helper(needed, f"{source}_to_{target}", node, "x", checked), [x])
    return _cast(target, x)


def _helper(needed: Declarations, name: str, node: Node, parameters: str, body: str) -> str:
    name = name.replace("_t_", "_").removesuffix("_t")
    declared = ", ".join(f"{type_of(node.args[0].dtype)} {parameter}" for parameter in parameters)
    needed[name] = (name, f"static {type_of(node.dtype)} {name}({declared})\n{{\n    {body}\n}}")
    return name


def _is_negated(x: Text) -> bool:
    return x.binds == UNARY and x.code.startswith("-")


def _binary(sign: str, args: Sequence[Text]) -> Text:
    # GCC takes !a == b for a mistake.
    return Text(f" {sign} ".join(x.within(WHOLE if x.code[0] == "!" else UNARY) for x in args), LOOSE)


def _call(name: str, args: Sequence[Text]) -> Text:
    return Text(f"{name}({', '.join(x.code for x in args)})")


def _cast(kind: str, x: Text) -> Text:
    return Text(f"({kind}){x.within(UNARY)}", UNARY)
