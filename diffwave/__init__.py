"""A differentiable simulator of floating bodies in nonlinear waves.

Names load on first use, so that importing the package starts nothing and changes nothing.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from diffwave._api import *  # noqa: F403

__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name.isidentifier() and importlib.util.find_spec(f"diffwave.{name}"):
        return importlib.import_module(f"diffwave.{name}")
    api = importlib.import_module("diffwave._api")
    if name == "__all__" or name in api.__all__:
        return getattr(api, name)
    raise AttributeError(f"module 'diffwave' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
