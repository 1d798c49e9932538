"""Epidemic stockpile planning in JAX: forecast demand, size the stockpile, allocate it.

`__init__.pyi` lists the public names. Each loads on first use, so start-up stays quick.
"""

import lazy_loader as _lazy_loader

from jaxplan._precision import enable_float64 as _enable_float64

_enable_float64()
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
