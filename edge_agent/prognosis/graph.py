"""An ONNX graph with one input and one output, run on the calling thread."""

import numpy as np
import onnxruntime
from numpy.typing import NDArray

Singles = NDArray[np.float32]

# ORT_DISABLE_TELEMETRY comes too late for a program that imported ONNX Runtime before us.
onnxruntime.disable_telemetry_events()


class Graph:
    def __init__(self, model: bytes) -> None:
        options = onnxruntime.SessionOptions()
        # No thread pool and no arena: an idle gateway must cost no CPU and little memory.
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_cpu_mem_arena = options.enable_mem_pattern = False
        # Our graphs come fused. The optimiser would gain nothing, and stay in memory.
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        options.add_session_config_entry("session.load_model_format", "ONNX")
        options.log_severity_level = 4  # failures come as exceptions
        self._session = onnxruntime.InferenceSession(
            model,
            options,
            providers=["CPUExecutionProvider"],
            enable_fallback=False,  # which would print to standard output
            read_config_from_model=False,  # whatever ORT_LOAD_CONFIG_FROM_MODEL says
        )
        self._input = self._session.get_inputs()[0].name
        self._outputs = [self._session.get_outputs()[0].name]

    def __call__(self, values: Singles) -> Singles:
        result: Singles = self._session.run(self._outputs, {self._input: values})[0]
        return result
