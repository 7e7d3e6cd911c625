"""The outcome of a simulation."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from diffwave.fluid.status import DECK_AND_FOOT, Status
from diffwave.geometry.motions import DOFS
from diffwave.numerics.arrays import Array, is_traced, safe_divide
from diffwave.simulation.core import Sample

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1


class Snapshots(eqx.Module):
    """The water at a few instants, as (time, cell). Under a hull the elevation is the hull's.

    In a basin they are (time, x, y), and the discharge has a last axis of its two components.
    """

    time: Float[Array, " time"]
    x: Float[Array, " x"]
    area: Float[Array, "*cell"]
    depth: Float[Array, "*cell"]
    elevation: Float[Array, " time *cell"]
    discharge: Float[Array, "time ..."]
    pressure: Float[Array, " time *cell"]
    y: Float[Array, " y"] | None = None


class Result(Sample):
    """Samples over time, and what they come to. A pytree, so it passes through `jit` and `vmap`.

    In a flume, masses, forces, energies and powers are per metre of crest.

    Attributes:
        time: (time,)
        bodies: The names along each body axis.
        motion, velocity: (time, body, dof), from the rest position.
        fluid_force: (time, body, dof), buoyancy included.
        pto_force: (time, body, dof), of each body's own power take-off.
        power: (time, body), delivered by the take-off, without the energy stored in its spring.
        joint_motion: (time, joint coordinate), from rest, named in `joint_coordinates`. A ball has
            three. This and the next four are None if the case has no such part.
        joint_force: (time, joint, 6), named in `joints`: the force, and the moment about the
            joint's point, that its constraint puts on its body. In the sea's axes.
        joint_pto_force: (time, joint coordinate), of the joint's own take-off.
        mooring_tension: (time, line), at the hull, named in `lines`.
        chamber_pressure: (time, chamber), above the atmosphere's, named in `chambers`.
        gauge: (time, gauge)
        energy: The terms of the budget: total − total[0] = boundary + driven − absorbed − lost −
            bores, where total = fluid_kinetic + body_kinetic + potential + springs.
        force_split: The vertical force, weight included, in the paper's four parts, as (time,
            body). Empty where the waterline moves.
        contact_points: (time, body, left and right, x and z), where the surface meets the hull.
            None in a basin.
        wetted_area: (time, body)
        volume: (time,), of all the water.
        mean_power: The total of `body_mean_power`, from `run.average_from` on.
        incident_power: The waves' energy flux per metre of crest.
        response_amplitude: (body, dof), per unit wave amplitude; in a sea, a ratio of rms values.
        reflection, transmission: Ratios of amplitudes, in a flume.
        mean_drift_force: On all bodies together, from the waves at the two ends of a flume.
        status: 0 for success; see `message`.
        failure_time: NaN unless the run failed.
    """

    mean_power: Float[Array, "*batch"]
    body_mean_power: Float[Array, "*batch body"]
    incident_power: Float[Array, "*batch"] | None
    response_amplitude: Float[Array, "*batch body 6"] | None
    reflection: Float[Array, "*batch"] | None
    transmission: Float[Array, "*batch"] | None
    mean_drift_force: Float[Array, "*batch"] | None
    status: Int[Array, "*batch"]
    failure_time: Float[Array, "*batch"]
    warning_times: Float[Array, "*batch 2 body"]
    gauge_positions: Float[Array, "..."]
    snapshots: Snapshots | None
    bodies: tuple[str, ...] = eqx.field(static=True)
    domain: str = eqx.field(static=True)
    cautions: tuple[str, ...] = eqx.field(static=True, default=())
    events: tuple[str, str] = eqx.field(static=True, default=DECK_AND_FOOT, repr=False)

    @property
    def capture_width(self) -> Float[Array, "*batch"] | None:
        """Mean power over incident power: metres, or in a flume a share. None without waves."""
        if self.incident_power is None:
            return None
        return safe_divide(self.mean_power, self.incident_power)

    @property
    def message(self) -> str:
        """How the run ended, in words."""
        status = Status(int(self.status))
        if status == Status.SUCCESS:
            return "The run finished."
        return f"The run failed at t = {float(self.failure_time):.6g} s: {status.explanation}."

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each way in which the case or the run left its model's range."""
        noted = tuple(
            text.format(name, time)
            for text, times in zip(self.events, np.asarray(self.warning_times), strict=True)
            for name, time in zip(self.bodies, times, strict=True)
            if not np.isnan(time)
        )
        return self.cautions + noted + tuple(self._slack_tethers())

    def _slack_tethers(self) -> Iterator[str]:
        if self.slack is None or is_traced(self.slack):
            return
        pushes, tension = np.asarray(self.slack) > 0, np.asarray(self.mooring_tension)
        for i in np.flatnonzero(pushes.any(axis=0)):
            yield (
                f"Line '{self.lines[i]}' went slack at t = "
                f"{float(self.time[np.argmax(pushes[:, i])]):.4g} s, where the model lets it push. "
                f"Raise its pretension by more than {-np.nanmin(tension[:, i]):.3g}, and lighten "
                "the body to match, or lower the waves."
            )

    def to_xarray(self) -> "xr.Dataset":
        """The result as a labelled dataset, with units."""
        import xarray as xr

        return xr.Dataset(*self._labelled())

    def _labelled(self) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        """The variables, the coordinates and the attributes of that dataset."""
        if np.ndim(self.status):
            raise ValueError(
                "This result holds a batch. Take one member with "
                "jax.tree.map(lambda x: x[i], result), or use diffwave.sweep."
            )
        per = "/m" if self.domain == "flume" else ""
        plan = "m" if per else "m2"
        by_body, by_dof = ("time", "body"), ("time", "body", "dof")
        table: dict[str, tuple[Any, Any, str]] = {
            "motion": (by_dof, self.motion, "m or rad"),
            "velocity": (by_dof, self.velocity, "m/s or rad/s"),
            "heave": (by_body, self.heave, "m"),
            "fluid_force": (by_dof, self.fluid_force, f"N{per} or N m{per}"),
            "pto_force": (by_dof, self.pto_force, f"N{per} or N m{per}"),
            "power": (by_body, self.power, f"W{per}"),
            "joint_motion": (("time", "joint_coordinate"), self.joint_motion, "m or rad"),
            "joint_force": (("time", "joint", "dof"), self.joint_force, f"N{per} or N m{per}"),
            "joint_pto_force": (
                ("time", "joint_coordinate"),
                self.joint_pto_force,
                f"N{per} or N m{per}",
            ),
            "mooring_tension": (("time", "line"), self.mooring_tension, f"N{per}"),
            "chamber_pressure": (("time", "chamber"), self.chamber_pressure, "Pa"),
            "gauge": (("time", "gauge_index"), self.gauge, "m"),
            "contact_points": ((*by_body, "side", "coordinate"), self.contact_points, "m"),
            "wetted_area": (by_body, self.wetted_area, plan),
            "volume": ("time", self.volume, "m2" if per else "m3"),
            "mean_power": ((), self.mean_power, f"W{per}"),
            "body_mean_power": ("body", self.body_mean_power, f"W{per}"),
            "incident_power": ((), self.incident_power, "W/m"),
            "capture_width": ((), self.capture_width, "1" if per else "m"),
            "response_amplitude": (("body", "dof"), self.response_amplitude, "m/m or rad/m"),
            "reflection": ((), self.reflection, "1"),
            "transmission": ((), self.transmission, "1"),
            "mean_drift_force": ((), self.mean_drift_force, f"N{per}"),
            "status": ((), self.status, "1"),
            "failure_time": ((), self.failure_time, "s"),
        }
        table |= {f"energy_{k}": ("time", v, f"J{per}") for k, v in self.energy.items()}
        table |= {f"force_{k}": (by_body, v, f"N{per}") for k, v in self.force_split.items()}
        coords: dict[str, Any] = {
            "time": ("time", np.asarray(self.time), {"units": "s"}),
            "body": np.array(self.bodies, dtype=str),
            "dof": [dof.capitalize() for dof in DOFS],
            "side": ["left", "right"],
            "coordinate": ["x", "z"],
        }
        for axis in ("joint_coordinate", "joint", "line", "chamber"):
            if names := getattr(self, f"{axis}s"):
                coords[axis] = np.array(names, dtype=str)
        in_plan = self.domain in ("basin", "open-sea")
        places = np.reshape(self.gauge_positions, (-1, 1 + in_plan)).T
        for name, values in zip(("gauge_x", "gauge_y"), places, strict=False):
            coords[name] = ("gauge_index", np.asarray(values), {"units": "m"})
        if (shots := self.snapshots) is not None:
            cell: tuple[str, ...] = ("x",) if shots.y is None else ("x", "y")
            field = flow = ("snapshot", *cell)
            if shots.y is not None:
                coords |= {"y": ("y", np.asarray(shots.y), {"units": "m"}), "component": ["x", "y"]}
                flow = (*field, "component")
            coords["snapshot"] = ("snapshot", np.asarray(shots.time), {"units": "s"})
            coords["x"] = ("x", np.asarray(shots.x), {"units": "m"})
            table |= {
                "cell_area": (cell, shots.area, plan),
                "depth": (cell, shots.depth, "m"),
                "elevation": (field, shots.elevation, "m"),
                "discharge": (flow, shots.discharge, "m2/s"),
                "pressure": (field, shots.pressure, "Pa"),
            }
        variables = {
            name: (dims, np.asarray(values), {"units": units})
            for name, (dims, values, units) in table.items()
            if values is not None
        }
        attrs = {
            "diffwave_format": FORMAT_VERSION,
            "domain": self.domain,
            "message": self.message,
            "warnings": "\n".join(self.warnings),
        }
        return variables, coords, attrs
