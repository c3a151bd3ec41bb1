"""Admit only ONNX graphs that are plain arithmetic on data held inside them.

ONNX lets a tensor name another file, and has loops and operators that make tensors of any size.
The gateway has no `onnx` package, so this walks the protobuf itself. Field numbers are those of
onnx.proto. A field that is not listed here is refused, so nothing can hide in one.
"""

from collections.abc import Mapping

from edge_agent import protobuf

OPERATORS = frozenset({
    "Abs", "Add", "Cast", "Clip", "Concat", "Div", "Exp", "Gather", "Gemm", "Identity", "Log",
    "MatMul", "Max", "Min", "Mul", "Neg", "ReduceMean", "ReduceSum", "Relu", "Reshape", "Slice",
    "Sqrt", "Squeeze", "Sub", "Tanh", "Transpose", "Unsqueeze",
})  # fmt: skip
MAX_NODES = 10_000

# For each message, its admitted fields: the nested message to check, or None for plain data.
_FIELDS: Mapping[str, Mapping[int, str | None]] = {
    "model": dict.fromkeys((1, 2, 3, 4, 5, 6, 8, 14)) | {7: "graph"},
    "graph": dict.fromkeys((2, 10, 11, 12, 13)) | {1: "node", 5: "tensor"},
    "node": dict.fromkeys((1, 2, 3, 6)) | {4: "operator", 5: "attribute", 7: "domain"},
    "attribute": dict.fromkeys((1, 2, 3, 4, 7, 8, 13, 20)),
    "tensor": dict.fromkeys((1, 2, 4, 5, 7, 8, 9, 10, 12)),
}


def check_graph(model: bytes) -> None:
    """Raise ValueError unless the serialised model is self-contained and bounded."""
    try:
        _check("model", memoryview(model))
    except protobuf.Malformed as error:
        raise ValueError(f"a graph is not valid protobuf: {error}") from None


def _check(kind: str, message: int | memoryview) -> None:
    if isinstance(message, int):
        raise protobuf.Malformed(f"its {kind} is a number")
    if kind == "operator":
        if (operator := bytes(message).decode()) not in OPERATORS:
            raise ValueError(f"a graph uses the operator {operator}, which is not allowed")
        return
    if kind == "domain":
        if len(message):
            raise ValueError("a graph uses an operator from outside the ONNX standard")
        return
    nodes = 0
    for number, content in protobuf.fields(message):
        if kind == "tensor" and number in (13, 14):
            raise ValueError("a graph refers to data in another file")
        if number not in _FIELDS[kind]:
            raise ValueError(f"a graph's {kind} has field {number}, which is not allowed")
        if nested := _FIELDS[kind][number]:
            _check(nested, content)
            nodes += nested == "node"
            if nodes > MAX_NODES:
                raise ValueError(f"a graph has more than {MAX_NODES} nodes")
