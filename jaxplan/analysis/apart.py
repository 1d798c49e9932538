"""Planning one by one the versions of a study that `uncertainty.over` makes its futures.

Left as futures, each version would get the one stock that serves them all.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from jaxplan.names import listing
from jaxplan.study.study import Study


class Apart(NamedTuple):
    """Attributes:
    study: with only the draws of a fit or a demand file for futures, or else with none.
    moot: its notices that are about a change which the user did not make.
    """

    study: Study
    notice: str | None = None
    moot: frozenset[str] = frozenset()

    def told(self, notices: Iterable[str]) -> list[str]:
        """The notices of work on `study`, as its user should get them."""
        return [each for each in (self.notice, *notices) if each and each not in self.moot]


def apart(study: Study, over: Literal["scenarios", "sweep"]) -> Apart:
    """The study as it is, unless its futures are `over`. A calibration that it holds is dropped."""
    if study.spec.uncertainty is None or study.spec.uncertainty.over != over:
        return Apart(study)
    drawn = study.fit or study.counts or any(d.regional is not None for d in study.demand.values())
    plain = study.replace({"uncertainty.over": "fit"} if drawn else {"uncertainty": None})
    notice = (
        "Each scenario gets its own stock here, as if it were sure to come. For the one stock "
        f'that uncertainty.over = "{over}" asks for, use `jaxplan plan`.'
    )
    return Apart(plain, notice, frozenset(plain.notices) - frozenset(study.notices))


def instant_bound(study: Study) -> list[str]:
    """The notice for a result that is made of the pipeline's outputs, with no shipments."""
    notice = (
        f"These outputs take the transport of {listing(study.roads)} as instant, so the shortage "
        "is a lower bound. `jaxplan plan` gives the shortage with the lead times and routes."
    )
    return [notice] if study.roads else []
