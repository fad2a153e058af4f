"""Compiling hot loops with Numba, and the parts that all such kernels share."""
