"""The kernels compiled for any processor: two cells at once."""
