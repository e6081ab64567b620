"""Emulated GPUs under the real CuPy: an interpreter for compiled PTX, and a CUDA runtime for it."""
