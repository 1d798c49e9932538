from jaxplan.study.tables.table import read_table


def read_populations(origin):
    frame = read_table(origin)
    return tuple(frame["region"]), frame["population"].to_numpy(float)
