"""The public names. Everything not listed here is free to change."""

from diffwave import exact, seas
from diffwave.case.case import Case
from diffwave.case.paths import get, replace, resolve
from diffwave.config import configure
from diffwave.errors import InputError, SimulationError, ValidityWarning
from diffwave.fluid.status import Status
from diffwave.geometry.domain import Axisymmetric, Basin, Flume, OpenSea
from diffwave.io.casefile import load_case, save_case
from diffwave.io.coefficient_files.reader import read_coefficients
from diffwave.io.mesh import read_mesh
from diffwave.io.ndbc import read_bulk, read_spectra
from diffwave.io.outputs import load_result
from diffwave.io.series import Series, read_series
from diffwave.io.site import read_site
from diffwave.io.stl import read_stl
from diffwave.io.table import read_spectrum_table, read_table
from diffwave.multibody.body import Body
from diffwave.multibody.load import Reading
from diffwave.simulation.core import discretize, initial_state, observe, step
from diffwave.simulation.result import Result
from diffwave.simulation.run import simulate
from diffwave.studies.check import check
from diffwave.studies.fit.study import fit
from diffwave.studies.fit.trials import Trial
from diffwave.studies.hydrodynamics import hydrodynamics
from diffwave.studies.hydrostatics import hydrostatics
from diffwave.studies.natural_periods import natural_periods
from diffwave.studies.optimize import optimize
from diffwave.studies.reflection import incident_wave
from diffwave.studies.site import Site
from diffwave.studies.sweep.matrix import power_matrix
from diffwave.studies.sweep.study import sweep
from diffwave.studies.wave_field import wave_field

__all__ = [
    "Axisymmetric",
    "Basin",
    "Body",
    "Case",
    "Flume",
    "InputError",
    "OpenSea",
    "Reading",
    "Result",
    "Series",
    "SimulationError",
    "Site",
    "Status",
    "Trial",
    "ValidityWarning",
    "check",
    "configure",
    "discretize",
    "exact",
    "fit",
    "get",
    "hydrodynamics",
    "hydrostatics",
    "incident_wave",
    "initial_state",
    "load_case",
    "load_result",
    "natural_periods",
    "observe",
    "optimize",
    "power_matrix",
    "read_bulk",
    "read_coefficients",
    "read_mesh",
    "read_series",
    "read_site",
    "read_spectra",
    "read_spectrum_table",
    "read_stl",
    "read_table",
    "replace",
    "resolve",
    "save_case",
    "seas",
    "simulate",
    "step",
    "sweep",
    "wave_field",
]
