"""Every table in these tests is made up, except those read through `real_data`."""

import pytest

from jaxplan.errors import InputError
from jaxplan.study.load import load_study


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / name)

    return write


@pytest.fixture
def counts(write):
    """A study of one table of counts, given as its text, its bytes or a DataFrame."""

    def counts(table, /, regions=("North",), **keys):
        file = write(table) if isinstance(table, str | bytes) else table
        populations = dict.fromkeys(regions, 10**9)
        return load_study({"regions": populations, "data": [{"file": file, **keys}]})

    return counts


@pytest.fixture
def rows():
    def rows(study):
        table = study.counts.table()
        return [(f"{date:%Y-%m-%d}", *rest) for date, *rest in table.itertuples(index=False)]

    return rows


@pytest.fixture
def refusal():
    def refusal(function, /, *arguments, **keys):
        with pytest.raises(InputError) as caught:
            function(*arguments, **keys)
        return str(caught.value)

    return refusal


@pytest.fixture
def document():
    return {
        "regions": {"North": 1000, "St. Mary": 3000},
        "horizon": {"start": "2027-01-01", "end": "2027-01-03"},
        "resources": {
            "beds": {
                "kind": "durable",
                "per_icu_patient": 1,
                "shortage_cost": 9,
                "surplus_cost": 1,
                "holding_cost": 1,
                "purchase_cost": 2,
            },
            "masks v1.5": {
                "kind": "single-use",
                "per_exposure": 5,
                "shortage_cost": 0,
                "holding_cost": 1,
                "purchase_cost": 2,
            },
        },
    }
