"""What each command prints on standard output."""

from typing import TYPE_CHECKING

from jaxplan.cli import terminal

if TYPE_CHECKING:
    from jaxplan.analysis.calibrate import Calibration
    from jaxplan.analysis.check import Check
    from jaxplan.analysis.plan import Plan


def check(result: "Check") -> None:
    first, last = result.horizon
    overview = {"Horizon": f"{first} to {last}, {(last - first).days + 1:,} days"}
    terminal.section("Study", overview | {"Files": ", ".join(result.sources) or "none"})
    terminal.table("Regions", result.regions)
    terminal.table("Resources", result.resources)
    terminal.table("Reported counts", result.series, most=1000)
    terminal.table("Own forecasts", result.forecasts)


def calibration(result: "Calibration") -> None:
    terminal.table("Absolute error over the reported total", result.errors)


def plan(result: "Plan") -> None:
    from jaxplan.report.decision import decision

    for name, kind in result.summary["kind"].items():
        terminal.section(f"{name} ({kind})", decision(result, name))
