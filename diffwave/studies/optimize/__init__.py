"""Optimise any numbers of a case, with gradients through the waves."""

from diffwave.studies.optimize.optimum import Optimum
from diffwave.studies.optimize.search import optimize

__all__ = ["Optimum", "optimize"]
