import pandas as pd

from jaxplan.study.tables.table import read_table


def read_values(origin, key, regions, span):
    frame, dates = read_table(origin), pd.date_range(*span)
    column = "value" if "value" in frame else key.name.rpartition(".")[2]
    if "region" in frame and "date" in frame:
        grid = frame.pivot(index="date", columns="region", values=column).loc[dates, list(regions)]
    else:
        axis = "date" if "date" in frame else "region"
        grid = frame.set_index(axis)[column].loc[dates if axis == "date" else list(regions)]
    key.require(grid)
    return grid.to_numpy(float)
