"""Numba source of the kernels. Only the compiler imports it; see `likelihood.native`."""
