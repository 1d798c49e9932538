"""Which assumption drives the plan."""

from jaxplan.analysis.sensitivity.verb import Sensitivity as Sensitivity
from jaxplan.analysis.sensitivity.verb import sensitivity as sensitivity
