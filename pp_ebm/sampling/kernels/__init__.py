"""Holds the kernel code: Python that Warp compiles for CUDA and for the CPU."""
