"""Runs a frozen trunk in 8-bit integers with ONNX Runtime, which is the fast path on a CPU.

A model folder holds no ONNX graph, only the range of each step's values. The graph is built in memory from those, the
steps and the float weights, so a folder has no way to name an operator, a library or another file.
"""
