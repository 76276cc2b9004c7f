"""What all kernels are made with: the JIT options, vectors of floats, and floats with a wide exponent."""
