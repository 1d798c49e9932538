"""Epidemic stockpile planning in JAX: forecast demand, size the stockpile, allocate it."""

from jaxplan._precision import enable_float64 as _enable_float64

_enable_float64()
