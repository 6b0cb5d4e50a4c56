"""The kernels compiled for AVX-512: eight cells at once."""
