"""From a scenario to a plan: one pure function through the three pillars."""

from jaxplan.pipeline.patients import with_patients as with_patients
from jaxplan.pipeline.pillars import solve as solve
