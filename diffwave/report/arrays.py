"""The numbers that a page carries, as binary text, each array once."""

import base64

import numpy as np
from numpy.typing import ArrayLike

_RESOLVED = 1e-6  # of an array's range: single precision is used where it errs by less


class Arrays:
    """A table of arrays, which the page's script reads by their numbers."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[str, bytes], int] = {}

    def __call__(self, values: ArrayLike) -> dict[str, int]:
        """Keep an array, flattened, and return what stands for it."""
        given = np.ravel(values)
        if given.dtype.kind in "iu":
            kind, packed = "u4", given.astype("<u4")
        else:
            with np.errstate(over="ignore"):
                kind, packed = "f4", given.astype("<f4")
            known = np.isfinite(given)
            error = np.abs(packed[known] - given[known]).max(initial=0.0)
            if error and error > _RESOLVED * np.ptp(given[known]):  # as for a record's clock
                kind, packed = "f8", given.astype("<f8")
        return {"array": self._numbers.setdefault((kind, packed.tobytes()), len(self._numbers))}

    def table(self) -> list[tuple[str, str]]:
        """The type and the Base64 of each."""
        return [(kind, base64.b64encode(content).decode()) for kind, content in self._numbers]
