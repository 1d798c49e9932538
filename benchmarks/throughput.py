"""Scenarios a second beside the peer, and the cost of a gradient; on a GPU if there is one."""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

import jaxplan
from benchmarks import cases
from benchmarks.peer import Peer
from benchmarks.timing import on_one_core, race, seconds, show
from jaxplan.analysis.prepare import prepare
from jaxplan.analysis.sensitivity.local import inputs_of, outputs_at
from jaxplan.analysis.sweep.engine import make_job, run_rows
from jaxplan.analysis.sweep.workers import chunk_size_for

PEER_SCENARIOS = 32


def sweeps(regions: int) -> dict:
    keys = cases.study_keys(regions)
    prepared, peer = prepare(jaxplan.load_study(keys)), Peer(keys)
    job, single = (make_job(prepared, list(cases.VARY), float32=f) for f in (False, True))
    values = cases.sample(chunk_size_for(job, 10**6))
    rows = np.column_stack(list(values.values()))

    def peer_rows() -> list[dict]:
        return [peer.plan(dict(zip(values, row, strict=True))) for row in rows[:PEER_SCENARIOS]]

    first = seconds(lambda: run_rows(job, rows))
    ours, ours32, theirs = race(
        partial(run_rows, job, rows), partial(run_rows, single, rows), peer_rows
    )
    found, found32 = (run_rows(each, rows)[list(job.outputs)].to_numpy() for each in (job, single))
    expected = np.array([[row[name] for name in job.outputs] for row in peer_rows()])
    differences = np.max(np.abs(found[:PEER_SCENARIOS] - expected), axis=0) / found.max(axis=0)
    # An interior-point solver leaves the releases loose on days that weigh next to nothing.
    loose = np.array(["shortage" in name or "unmet" in name for name in job.outputs])
    if not (np.all(differences < np.where(loose, 1e-2, 1e-4)) and np.isfinite(found).all()):
        raise SystemExit(f"The peer disagrees by {differences}, or a scenario failed.")
    return {
        "regions": regions,
        "device": jax.devices()[0].platform,
        "jaxplan, a second": len(rows) / ours,
        "peer, a second": PEER_SCENARIOS / theirs,
        "ratio": theirs / PEER_SCENARIOS / (ours / len(rows)),
        "compile, s": first - ours,
        "difference in stock and cost": differences[~loose].max(),
        "in shortage": differences[loose].max(),
        "float32, a second": len(rows) / ours32,
        "float32 error": np.nanmax(np.abs(found32 - found) / found.max(axis=0)),
        "float32 failures": f"{np.isnan(found32[:, 0]).sum()} of {len(rows)}",
    }


def gradients(regions: int = 51) -> Iterator[dict]:
    """Of one output, with respect to every key, each day's production and transmission included."""
    keys = cases.study_keys(regions)
    prepared, peer = prepare(jaxplan.load_study(keys)), Peer(keys)
    inputs, scenario = inputs_of(prepared), prepared.scenario
    count = sum(leaf.size for leaf in jax.tree.leaves(inputs))
    base = {key: float(prepared.study.values[key]) for key in cases.VARY}
    plan = jax.jit(jaxplan.solve)
    for output in ("ventilators.cost", "ppe.initial_stock", "ppe.allocation_cost"):
        gradient = jax.jit(jax.grad(lambda x, s, name=output: outputs_at(x, s)[name]))
        works = (
            partial(plan, scenario),
            partial(gradient, inputs, scenario),
            partial(peer.plan, base),
        )
        one, reverse, theirs = race(*works, rounds=20)
        yield {
            "output": output,
            "inputs": count,
            "plan, ms": 1e3 * one,
            "gradient, ms": 1e3 * reverse,
            "in plans": reverse / one,
            "peer's forward differences over it": (count + 1) * theirs / reverse,
        }


if __name__ == "__main__":
    on_one_core()
    show(map(sweeps, (3, 51)))
    show(gradients())
