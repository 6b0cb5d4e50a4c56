"""The kernels compiled for AVX2 and FMA: four cells at once."""
