"""Many scenarios of one study, on all cores, on GPUs or on a cluster."""

from jaxplan.analysis.sweep.verb import Sweep as Sweep
from jaxplan.analysis.sweep.verb import sweep as sweep
