"""How the time of one compiled plan grows with regions and days. It writes docs/img/scaling.png."""

from functools import partial
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxplan
from benchmarks import cases
from benchmarks.peer import Peer
from benchmarks.timing import on_one_core, race, show

SIZES = {
    "regions": [(regions, 365) for regions in (3, 10, 51, 510, 3142)],
    "days": [(51, days) for days in (182, 365, 1095, 3650)],
}


def measure(regions: int, days: int) -> dict:
    keys = cases.study_keys(regions, days)
    study = jaxplan.load_study(keys)
    scenario, base = jaxplan.make_scenario(study), {k: float(study.values[k]) for k in cases.VARY}
    works = {
        "sorting, ms": partial(jax.jit(jaxplan.solve), scenario),
        "Newton steps, ms": partial(jax.jit(partial(jaxplan.solve, sort=False)), scenario),
    }
    if regions <= 510 and days <= 365:  # Beyond, `odeint` reserves gigabytes, or demand dies out.
        works["peer, ms"] = partial(Peer(keys, days).plan, base)
    times = dict(zip(works, 1e3 * np.array(race(*works.values())), strict=True))
    return {"regions": regions, "days": days} | times | {"peer, ms": times.get("peer, ms", np.nan)}


def draw(rows: dict[str, list[dict]]) -> Figure:
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for axes, (axis, found) in zip(figure.subplots(1, 2, sharey=True), rows.items(), strict=True):
        x = np.array([row[axis] for row in found])
        for column, colour in (
            ("peer, ms", "#D55E00"),
            ("sorting, ms", "#0072B2"),
            ("Newton steps, ms", "#009E73"),
        ):
            y = [row[column] for row in found]
            axes.loglog(x, y, "o-", color=colour, label=column.removesuffix(", ms"))
        axes.loglog(x, x / x[-1] * y[-1], ":", color="grey", label="linear")
        axes.set_xticks(x, [f"{value:,}" for value in x])
        axes.minorticks_off()
        axes.set(xlabel=f"{axis}, at {'365 days' if axis == 'regions' else '51 regions'}")
    figure.axes[0].set_ylabel("ms for one plan, on one core")
    figure.axes[0].legend(frameon=False)
    return figure


if __name__ == "__main__":
    on_one_core()
    rows = {axis: [measure(*size) for size in sizes] for axis, sizes in SIZES.items()}
    show(row for found in rows.values() for row in found)
    draw(rows).savefig(
        Path(__file__).parents[1] / "docs/img/scaling.png", dpi=110, metadata={"Software": None}
    )
