"""The vectors that the optimiser works on, by name. Each has its parts along the last axis."""

from typing import Any, NamedTuple

from jaxplan.calibration.estimate import People
from jaxplan.calibration.observation import Paths

#: The paths beside transmission. Each is fitted as a departure from a centre.
FACTORS = tuple(name for name in Paths._fields if name != "transmission")
CONTROLS = len(Paths._fields)
STATE = len(People._fields) + CONTROLS


class State(NamedTuple):
    """A region at the end of a week, in logs.

    Attributes:
        people: as shares of the population.
        departures: of each of `FACTORS` from its centre.
        dead: their share itself. It is kept only where immunity wanes, since they do not return.
    """

    people: People
    transmission: Any
    departures: Any
    dead: Any = None

    @classmethod
    def of(cls, vector: Any) -> "State":
        count = len(People._fields)
        people = People(*(vector[..., index] for index in range(count)))
        dead = vector[..., STATE] if vector.shape[-1] > STATE else None
        return cls(people, vector[..., count], vector[..., count + 1 : STATE], dead)

    def vector(self) -> Any:
        xp = self.departures.__array_namespace__()
        first = xp.stack([*self.people, self.transmission], axis=-1)
        last = [] if self.dead is None else [self.dead[..., None]]
        return xp.concatenate([first, self.departures, *last], axis=-1)


class Control(NamedTuple):
    """A week's unknowns: the level of infection to steer to, and the departures at its end."""

    level: Any
    departures: Any

    @classmethod
    def of(cls, vector: Any) -> "Control":
        return cls(vector[..., 0], vector[..., 1:])

    def vector(self) -> Any:
        return with_transmission(self.level, self.departures)


def with_transmission(transmission: Any, factors: Any) -> Any:
    """A value for each of the `Paths`, in their order."""
    xp = factors.__array_namespace__()
    return xp.concatenate([transmission[..., None], factors], axis=-1)
