"""The regions of a study and their populations."""

import numpy as np
from jaxtyping import Float

from jaxplan import keys, limits
from jaxplan.study.readers.bounds import checked_grid
from jaxplan.study.readers.regions import check_found, check_total
from jaxplan.tables.layout import lay_out
from jaxplan.tables.origin import Origin
from jaxplan.tables.read import read_table


def read_populations(origin: Origin) -> tuple[tuple[str, ...], Float[np.ndarray, " regions"]]:
    table = read_table(origin, ("region", "population"))
    column = table.find("population")
    if table.find("region") is None:
        raise table.lacks("region")
    if column is None:
        raise table.lacks("population")
    layout = lay_out(table, dated=False).by("region", None, limits.REGIONS)
    regions = check_found(layout)
    (population,) = checked_grid(layout, [column], keys.POPULATION, whole=True)
    check_total(origin, regions, population[None])
    return regions, population
