"""A study that has been read and validated."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxplan.notices import Notice
from jaxplan.study.counts import Counts
from jaxplan.study.patients import GivenPatients
from jaxplan.study.readers.futures import Demand
from jaxplan.study.roads import Roads
from jaxplan.study.schema import Spec

if TYPE_CHECKING:
    from jaxplan.fits.fit import Fit


class Timing(NamedTuple):
    """When and where one of `[[epidemic.changes]]` acts. No regions means all of them."""

    date: datetime.date
    regions: tuple[str, ...] | None
    until: datetime.date | None = None


@dataclass(frozen=True, eq=False)
class Variants:
    """How the variants differ from the study, along a first axis.

    Attributes:
        odds: in proportion to their probabilities.
        values: by dotted key.
        applies: where such a value stands in place of the study's own, so that a sweep of that key
            leaves it alone.
        changes: for each position in `epidemic.changes`, each variant's timing, if they differ.
        demand: by resource, each variant's own forecast, if they differ.
        patients: each variant's `[forecast]`, if they differ.
    """

    odds: Float[np.ndarray, " variants"]
    values: dict[str, Float[np.ndarray, "variants ..."]]
    applies: dict[str, Bool[np.ndarray, "variants ..."]]
    changes: tuple[tuple[Timing, ...], ...] | None = None
    demand: dict[str, tuple[Demand, ...]] = field(default_factory=dict)
    patients: tuple[GivenPatients, ...] = ()

    def __len__(self) -> int:
        return len(self.odds)


#: The tables of a study that follow lots from one plan to the next.
LOT_BOOKS = ("on_the_road", "owned_lots")


class Lots(NamedTuple):
    """A resource's stock at the horizon's start. At each place they add up to its `on_hand`.

    Attributes:
        place: a region's position. The centre comes last.
        expires: the last day of use, where the horizon starts on day 0. Infinite for never.
    """

    place: Int[np.ndarray, " lots"]
    expires: Float[np.ndarray, " lots"]
    units: Float[np.ndarray, " lots"]


def no_stock() -> pd.DataFrame:
    """`Study.stock`, for a study that has no such files."""
    types = {"resource": "str", "item": "str", "place": "str", "expires": "datetime64[us]"}
    types |= {"units": "float", "counted": "datetime64[us]", "expired": "bool"}
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in types.items()})


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """All that a study says, with its files read. `load_study` makes one.

    Attributes:
        spec: the keys as written. Take numbers from `values`, which has the last word.
        dates: the horizon, day by day.
        counts: all `[[data]]` blocks, merged.
        fit: the saved fit that the study names, with its regions in the study's order.
        demand: own forecasts, by resource.
        values: every numeric key that applies, by dotted name, with defaults filled in. One number
            has shape (). Otherwise a key by day is [days], a key by region is [regions], and one
            that may vary by both is [regions] or [days, regions].
        scenarios: the rows of `sweep.table`, a column a key. A cell that is no number is NaN.
        variants: the named scenarios or samples that `uncertainty.over` makes futures of.
        patients: what `[forecast]` gives.
        roads: the routes and the units in transit, of each resource that has `transport`.
        stock: what inventories, and files of lots for `on_hand`, count: the `resource` that takes
            it, if any, its `item`, `place`, `expires`, single `units`, when it was `counted`, and
            whether it has `expired` before the horizon. A date that the file lacks is NaT.
        lots: the part of that which is in date, for each resource that has such a file.
        on_order: by date, what earlier plans' orders bring of a resource that has no `transport`.
        on_the_road: the lots among earlier plans' loads that have yet to arrive: the `share` of
            what `arrives` at a `place` on a date, and when it `expires`.
        owned_lots: after an earlier plan, the `units` of a durable that each `place` owns and that
            `expires` on a date, wherever they are.
        sources: the files that were read, as the study names them.
        folder: what those names are relative to.
    """

    spec: Spec
    regions: tuple[str, ...]
    population: Float[np.ndarray, " regions"] | None
    dates: pd.DatetimeIndex
    counts: Counts | None
    fit: "Fit | None"
    demand: dict[str, Demand]
    values: dict[str, Float[np.ndarray, "..."]]
    scenarios: pd.DataFrame | None
    notices: tuple[Notice, ...]
    sources: tuple[str, ...]
    folder: Path
    variants: Variants | None = None
    patients: GivenPatients | None = None
    roads: dict[str, Roads] = field(default_factory=dict)
    stock: pd.DataFrame = field(default_factory=no_stock)
    lots: dict[str, Lots] = field(default_factory=dict)
    on_order: dict[str, pd.Series] = field(default_factory=dict)
    on_the_road: dict[str, pd.DataFrame] = field(default_factory=dict)
    owned_lots: dict[str, pd.DataFrame] = field(default_factory=dict)
    _reload: Callable[..., "Study"] = field(kw_only=True)

    def replace(self, overrides: Mapping[str, Any]) -> "Study":
        """The study with some keys set anew, or removed by None. Only new tables are read.

        A fit that was passed to a verb stays with its study, until `fit` or `data` is set anew.
        """
        return self._reload(overrides)._with_books_of(self)

    def _with_fit(self, fit: "Fit") -> "Study":
        """The study under this fit, whose stays and shares fill in for those that it leaves out."""
        return self._reload({}, fit=fit)._with_books_of(self)

    def _with_books_of(self, other: "Study") -> "Study":
        """With what the other has from earlier plans, and no key holds."""
        return replace(self, **{part: getattr(other, part) for part in ("on_order", *LOT_BOOKS)})

    def __repr__(self) -> str:
        days = f"{self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}"
        return f"Study({len(self.regions)} regions, {days}, resources={list(self.spec.resources)})"
