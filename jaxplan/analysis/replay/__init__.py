"""The cycle of re-planning, run on history and scored against what was then reported."""

from jaxplan.analysis.replay.verb import Replay as Replay
from jaxplan.analysis.replay.verb import replay as replay
