"""The paper's exact solutions, in NumPy and SciPy and independent of the solver."""

from diffwave.exact.heave import return_to_equilibrium, wall_elevation
from diffwave.exact.waves import dam_break, solitary_wave

__all__ = ["dam_break", "return_to_equilibrium", "solitary_wave", "wall_elevation"]
