"""The incoming waves as they are drawn: linear plane waves, with no body in the way."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Complex, Float

from diffwave.case.case import Case
from diffwave.multibody.undisturbed import solitary
from diffwave.numerics.arrays import Array, midpoints, smoothstep
from diffwave.waves import dispersion
from diffwave.waves.trains import Regular, Solitary, WaveTrain

_STATIONS = 400  # along the bed, at which a wave's length is found


class PlaneSea(NamedTuple):
    """The real part of a sum of amplitude × exp(i (k·x − ωt)), which rises from calm."""

    omega: Float[np.ndarray, " wave"]
    k: Float[np.ndarray, "wave 2"]
    amplitude: Complex[np.ndarray, " wave"]
    ramp: float = 0.0
    front: tuple[float, float, float] = (0.0, 0.0, 0.0)  # When it arrives: a + b x + c y.

    def elevation(self, points: Float[np.ndarray, "*point 2"], time: float) -> np.ndarray:
        """The surface at some points of the plan."""
        phases = (points @ self.k.T).astype(np.float32)  # Its cosines are several times quicker.
        now = self.amplitude * np.exp(-1j * self.omega * time)
        whole = np.cos(phases) @ now.real - np.sin(phases) @ now.imag
        since = time - self.front[0] - points @ np.array(self.front[1:])
        return whole * smoothstep(since / self.ramp) if self.ramp else whole


CALM = PlaneSea(np.zeros(0), np.zeros((0, 2)), np.zeros(0, complex))


def _entry_depth(case: Case) -> float:
    assert isinstance(case.waves, WaveTrain)
    domain = case.domain
    if not domain.BOUNDED:
        return min(float(domain.depth), dispersion.DEEPEST)
    return float(
        domain.depth_at(domain.extent * (domain.REVOLVED or np.cos(case.waves.bearing()) < 0))
    )


def _plane_sea(case: Case, omega: np.ndarray, amplitude: np.ndarray, angle: np.ndarray) -> PlaneSea:
    k = np.asarray(case.incident.wave_at(omega, _entry_depth(case))[0])
    return PlaneSea(omega, (k[None] * np.stack([np.cos(angle), np.sin(angle)])).T, amplitude)


def typical_wave(case: Case) -> PlaneSea:
    """A regular wave itself; for a sea, one of its peak period and its significant height."""
    if not isinstance(waves := case.waves, WaveTrain):
        return CALM
    amplitude = waves.typical_amplitude() * np.exp(
        -1j * waves.phase if isinstance(waves, Regular) else 0j
    )
    numbers = 2 * np.pi / waves.peak_period(), amplitude, waves.bearing()
    return _plane_sea(case, *(np.reshape(x, 1) for x in numbers))


@eqx.filter_jit
def _components(case: Case) -> tuple[Array, Array, Array]:
    assert isinstance(case.waves, WaveTrain)
    omega, amplitude = case.incident.components()
    return omega, amplitude, case.waves.directions(omega)


def incident_sea(case: Case, most: int) -> tuple[PlaneSea, float]:
    """The greatest components of the waves that a run is given, and their share of the energy."""
    if not isinstance(waves := case.waves, WaveTrain):
        return CALM, 1.0
    sea, share = typical_wave(case), 1.0
    if not isinstance(waves, Regular):
        omega, amplitude, angle = map(
            np.asarray, _components(case.with_fields(bodies={}, coefficients=None))
        )
        energy = np.abs(amplitude) ** 2
        kept = np.argsort(-energy)[:most]
        kept = kept[energy[kept] > 1e-8 * energy.max()]
        sea = _plane_sea(case, omega[kept], amplitude[kept], angle[kept])
        share = float(energy[kept].sum() / energy.sum()) if len(kept) else 1.0
    return sea._replace(ramp=float(waves.ramp_time()), front=_front(case, waves)), share


def _front(case: Case, waves: WaveTrain) -> tuple[float, float, float]:
    domain = case.domain
    if not domain.BOUNDED:
        return 0.0, 0.0, 0.0
    speed = float(case.incident.wave_at(2 * np.pi / waves.peak_period(), _entry_depth(case))[1])
    start = case.resolution.source_distance / speed
    if domain.REVOLVED:  # They come in from all round its edge.
        return start + float(domain.extent) / speed, 0.0, 0.0
    slowness = np.array([np.cos(waves.bearing()), np.sin(waves.bearing())]) / speed
    first = np.minimum(slowness * getattr(domain, "size", 0.0), 0.0).sum()
    return start - float(first), float(slowness[0]), float(slowness[1])


def profile(case: Case, x: Float[np.ndarray, " point"]) -> Float[np.ndarray, " point"]:
    """Along a flume or through an axis: the typical wave, which shortens over a rising bed, or the
    solitary wave where it starts."""
    if isinstance(case.waves, Solitary):
        decay, _, start = solitary(case.incident, case.hulls())
        return case.waves.amplitude * (1 - np.tanh(decay * (x - start)) ** 2)
    wave = typical_wave(case)
    if not len(wave.omega):
        return 0 * x
    edges = np.linspace(0.0, case.domain.extent, _STATIONS)
    k = case.incident.wave_at(wave.omega, case.domain.depth_at(midpoints(edges)))[0]
    phase = np.sign(x) * np.interp(np.abs(x), edges, np.append(0.0, np.cumsum(k) * edges[1]))
    return (wave.amplitude * np.exp(1j * phase)).real


def in_words(case: Case) -> str:
    """The waves' kind, size and heading."""
    if (waves := case.waves) is None:
        return "none"
    if isinstance(waves, Solitary):
        return f"solitary, {waves.amplitude:.4g} m high"
    height, period = 2 * waves.typical_amplitude(), waves.peak_period()
    length = 2 * np.pi / np.linalg.norm(typical_wave(case).k)
    words = f"significant height {height:.4g} m, peak period {period:.4g} s"
    if isinstance(waves, Regular):
        words = f"height {height:.4g} m, period {period:.4g} s"
    towards = f", towards {np.degrees(waves.bearing()):.3g}° from x" * case.domain.PLAN
    return f"{waves.KIND}, {words}, wavelength {length:.4g} m{towards}"
