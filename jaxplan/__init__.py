"""Epidemic stockpile planning in JAX: forecast demand, size the stockpile, allocate it.

The names here are the public interface. Each loads on first use, so start-up stays quick.
"""

import importlib as _importlib
import typing as _typing

from jaxplan._precision import enable_float64 as _enable_float64

_enable_float64()

_HOMES = {
    "errors": ("ComputationError", "InputError"),
    "supply.durable": ("Stockpile", "size_stockpile"),
    "supply.single_use": ("Schedule", "schedule_releases"),
    "allocation.split": ("allocate",),
    "scenario": ("Scenario",),
    "solution": ("Solution",),
    "pipeline": ("solve",),
    "study.study": ("Study",),
    "study.load": ("load_study",),
    "study.fit": ("Fit", "load_fit"),
    "example": ("example_study",),
    "analysis.prepare": ("make_scenario",),
    "analysis.check": ("check",),
    "analysis.calibrate": ("Calibration", "calibrate"),
    "analysis.plan": ("Plan", "plan", "simulate"),
    "analysis.sweep": ("Sweep", "sweep"),
    "analysis.sensitivity": ("Sensitivity", "sensitivity"),
    "analysis.seek": ("seek",),
    "analysis.backtest": ("Backtest", "backtest"),
    "analysis.replay": ("Replay", "replay"),
    "report.save": ("save",),
    "report.figures": ("figures",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> _typing.Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_importlib.import_module(f"jaxplan.{home}"), name)
    raise AttributeError(f"module 'jaxplan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
