"""Build small ONNX graphs that every supported gateway can run, and take nets from skl2onnx."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import FloatTensorType

from edge_agent.prognosis.method import Floats

# Pinned: onnx's defaults are newer than runtimes accept, and gateways lag behind laptops.
OPSET, IR_VERSION = 17, 8

Layers = list[tuple[Floats, Floats]]
"""Each layer's weights, shape (inputs, outputs), and biases."""


class GraphBuilder:
    """A graph of one float32 input and one output. Operands are earlier results, or constants."""

    input = "input"

    def __init__(self, shape: Sequence[int | None]) -> None:
        self._shape = shape
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []

    def op(self, operator: str, *operands: str | ArrayLike, **attributes: Any) -> str:
        names = [name if isinstance(name, str) else self._constant(name) for name in operands]
        result = f"t{len(self._nodes)}"
        self._nodes.append(helper.make_node(operator, names, [result], **attributes))
        return result

    def mean_and_variance(self, values: str, **attributes: Any) -> tuple[str, str]:
        """Over the first axis."""
        mean = self.op("ReduceMean", values, axes=[0], **attributes)
        gaps = self.op("Sub", values, mean)
        return mean, self.op("ReduceMean", self.op("Mul", gaps, gaps), axes=[0], **attributes)

    def finish(self, output: str) -> bytes:
        graph = helper.make_graph(
            self._nodes,
            "rul",
            [helper.make_tensor_value_info(self.input, onnx.TensorProto.FLOAT, self._shape)],
            [helper.make_tensor_value_info(output, onnx.TensorProto.FLOAT, None)],
            self._constants,
        )
        model = helper.make_model(
            graph, opset_imports=[helper.make_opsetid("", OPSET)], ir_version=IR_VERSION
        )
        return bytes(model.SerializeToString())

    def _constant(self, values: ArrayLike) -> str:
        """Whole numbers stay whole, for shapes and axes; the rest become float32."""
        array = np.asarray(values)
        array = array.astype(np.int64 if array.dtype.kind == "i" else np.float32)
        self._constants.append(numpy_helper.from_array(array, f"c{len(self._constants)}"))
        return self._constants[-1].name


def to_onnx(net: Any) -> onnx.ModelProto:
    """A scikit-learn MLP, as skl2onnx exports it."""
    inputs = [("input", FloatTensorType([None, net.n_features_in_]))]
    model: onnx.ModelProto = convert_sklearn(net, "net", inputs, target_opset=OPSET)
    return model


def exported_layers(net: Any) -> Layers:
    """The layers of an MLP's ONNX export, ready to be fused with others."""
    graph = to_onnx(net).graph
    constants = {item.name: numpy_helper.to_array(item).astype(float) for item in graph.initializer}
    weights = [constants[node.input[1]] for node in graph.node if node.op_type == "MatMul"]
    biases = [constants[node.input[1]].ravel() for node in graph.node if node.op_type == "Add"]
    return list(zip(weights, biases, strict=True))


def fused_nets(graph: GraphBuilder, inputs: str, nets: Sequence[Layers], activation: str) -> str:
    """Run nets of one shape as stacked matrices: (inputs, points) -> (nets, outputs, points)."""
    values = inputs
    for depth, layers in enumerate(zip(*nets, strict=True)):
        if depth:
            values = graph.op(activation, values)
        values = graph.op("MatMul", np.stack([weights.T for weights, _ in layers]), values)
        values = graph.op("Add", values, np.stack([biases[:, None] for _, biases in layers]))
    return values
