"""The blur operator and its adjoint, FFT plans, borders and compiled kernels."""
