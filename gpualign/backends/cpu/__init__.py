"""The host side of the SIMD kernels."""
