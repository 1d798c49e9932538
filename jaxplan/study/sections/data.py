"""`[[data]]`: a file of reported counts."""

from jaxplan.fields import Date
from jaxplan.tables.file import File


class Data(File):
    """One file of reported counts. `signal` names what a file with a column a date holds."""

    until: Date | None = None
    signal: str | None = None
