"""The model file: one zip of a JSON manifest, ONNX graphs and plain arrays."""
