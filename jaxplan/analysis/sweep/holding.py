"""What a sweep loses by holding its fit, measured at the ends of its own ranges."""

import numpy as np
import pandas as pd

from jaxplan.analysis.held import basis_of, misleading
from jaxplan.analysis.prepare import Prepared, held_fixed
from jaxplan.analysis.refit import rewrites_past
from jaxplan.analysis.sweep.engine import Job, run_rows, with_refit
from jaxplan.study.design import design_of

_ROWS_SEEN, _MOST_FITS = 100_000, 8


def about_holding(prepared: Prepared, job: Job) -> list[str]:
    past = [index for index, key in enumerate(job.keys) if rewrites_past(key)]
    if job.refit is not None or not past:
        return []
    if (basis := basis_of(prepared)) is None:
        return held_fixed(prepared.study, job.keys)
    design = design_of(prepared.study)
    rows = design.rows(0, min(design.size, _ROWS_SEEN))
    rows = rows[np.all([key.valid(x) for key, x in zip(job.keys, rows.T, strict=True)], axis=0)]
    if not len(rows):
        return []
    ends = np.stack([rows[:, past].argmin(axis=0), rows[:, past].argmax(axis=0)], axis=1)
    rows = rows[pd.unique(ends.ravel())[:_MOST_FITS]]
    labels = [
        ", ".join(f"{key.name} = {x:g}" for key, x in zip(job.keys, row, strict=True))
        for row in rows
    ]
    held, refitted = (
        run_rows(each, rows)[list(job.outputs)].set_axis(labels).groupby(level=0).first()
        for each in (job, with_refit(job, basis, len(rows)))
    )
    return [misleading(held, refitted, "Set sweep.refit = true.")]
