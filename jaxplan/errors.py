"""The two ways in which jaxplan fails."""


class InputError(ValueError):
    """Bad input. The commands exit with status 2.

    Args:
        where: the file with its line or key, or the argument.
        cause: what is wrong there.
        remedy: what the user can do about it.
    """

    def __init__(self, where: str, cause: str, remedy: str) -> None:
        super().__init__(where, cause, remedy)
        self.where, self.cause, self.remedy = where, cause, remedy

    def __str__(self) -> str:
        return f"{self.where}: {self.cause.rstrip('.')}. {self.remedy}"


class ComputationError(RuntimeError):
    """A computation gave no answer that can be trusted. The commands exit with status 1."""
