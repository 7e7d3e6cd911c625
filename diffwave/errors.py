"""What diffwave raises and warns with."""

from typing import Any


class InputError(ValueError):
    """A case, file or argument that cannot be used. The message names the cause and the remedy."""


class SimulationError(RuntimeError):
    """A run that failed midway. `result` holds the samples up to the failure."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class ValidityWarning(UserWarning):
    """A case or a run that has left the range in which its model can be trusted."""
