import pandas as pd

from jaxplan.study.tables.table import read_table


def read_scenarios(origin):
    return read_table(origin).apply(pd.to_numeric, errors="coerce").astype(float)
