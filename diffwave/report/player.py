"""The device as the page draws it, and the films of its motion."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from diffwave.case.case import Case
from diffwave.geometry.domain import Basin
from diffwave.geometry.immersed import in_space
from diffwave.plot.film import Frames, period_of, playable
from diffwave.plot.perspective import surroundings
from diffwave.plot.scene import outlines
from diffwave.plot.style import HULLS
from diffwave.report.arrays import Arrays
from diffwave.report.plots import as_text
from diffwave.simulation.result import Result
from diffwave.studies.show import sea
from diffwave.studies.show.facets import coarsened, indexed
from diffwave.studies.show.rigging import Rigging
from diffwave.waves.trains import Regular, WaveTrain

# What a page can afford. With Plotly's 5 MB and the plots, these keep it under 15 MB.
_TRIANGLES, _FEWEST = 24_000, 300  # of all the hulls, and of each
_POSES, _HEIGHTS = 150_000, 380_000  # numbers: of the bodies' motion, and of the computed surface
_COMPONENTS = 1500  # of an incident sea, which the browser sums for each frame
_MOST_FRAMES = 20_000
_ALONG, _ACROSS, _INCIDENT = 600, 56, 36  # points: of a flume, and each way in a computed and an
# incident surface in plan
_SMOOTH, _JERKY = 24, 5  # frames to a period: enough, and the fewest that can be followed


def player(rigging: Rigging, result: Result | None, arrays: Arrays) -> dict[str, Any]:
    """The bodies, their rigging and the bed, with the films that there are. The first is shown."""
    case, domain = rigging.case, rigging.case.domain
    box = _box(rigging)
    films = [] if result is None else list(_films(rigging, result, box, arrays))
    points = _points(case, box, _ACROSS)
    depths = domain.depth_over(*np.meshgrid(np.abs(points[0]), points[1]))
    marks = [m for m in rigging.marks() if not films or m.kind in ("gauge", "anchor")]
    return {
        "solid": domain.PLAN,
        "box": box.tolist(),
        "period": period_of(case),
        "bodies": list(_bodies(rigging, arrays)),
        "static": arrays(rigging.static),
        "lines": [
            {"body": list(case.bodies).index(line.body), "points": arrays(line.points)}
            | {"name": as_text(f"{line.body}.{line.name}")}
            for line in rigging.lines(rigging.static)
        ],
        "marks": [{"kind": m.kind, "name": as_text(m.name), "at": m.point.tolist()} for m in marks],
        "bed": _grid(points, arrays) | {"z": arrays(-np.minimum(depths, -2 * box[0, 2]))},
        "films": films or [_at_rest(rigging, box, arrays)],
    }


def _box(rigging: Rigging) -> Float[np.ndarray, "2 3"]:
    """What the view first holds."""
    case, domain = rigging.case, rigging.case.domain
    if not domain.BOUNDED:
        return surroundings(rigging)
    crest = np.abs(sea.typical_wave(case).amplitude).sum() or getattr(case.waves, "amplitude", 0.0)
    hulls, depth = rigging.at_rest.values(), float(domain.depths.max())
    top = max([0.1 * depth, *(float(h.freeboard()) for h in hulls)]) + 2 * crest
    if isinstance(domain, Basin):
        return np.array([[0.0, 0.0, -1.02 * depth], [*domain.size, top]])
    left, right = -domain.extent * domain.REVOLVED, domain.extent
    if hulls:  # A small hull in a long or a deep domain would be a speck.
        reach = 5 * max(h.half_width for h in hulls)
        left = max(left, min(h.left for h in hulls) - reach * (1 + 0.2 * domain.REVOLVED))
        right = min(right, max(h.right for h in hulls) + reach)
        depth = min(depth, max(h.rest.draft for h in hulls) + reach)
    return np.array([[left, 0.0, -1.05 * depth], [right, 0.0, top]], dtype=float)


def _points(case: Case, box: Float[np.ndarray, "2 3"], across: int) -> list[np.ndarray]:
    """The x and the y of a grid over the water."""
    domain = case.domain
    if domain.PLAN:
        return list(np.linspace(box[0, :2], box[1, :2], across).T)
    return [np.linspace(-domain.extent * domain.REVOLVED, domain.extent, _ALONG), np.zeros(1)]


def _grid(points: list[np.ndarray], arrays: Arrays) -> dict[str, Any]:
    return {"x": arrays(points[0]), "y": arrays(points[1])}


def _bodies(rigging: Rigging, arrays: Arrays) -> Iterator[dict[str, Any]]:
    """Each hull's corners about its centre of gravity, and its triangles if it is solid."""
    domain, most = rigging.case.domain, max(_TRIANGLES // max(len(rigging.hulls), 1), _FEWEST)
    for i, (name, h) in enumerate(rigging.hulls.items()):
        centre = np.asarray(in_space(h.rest.centre))
        body = {"name": as_text(name), "colour": HULLS[i % len(HULLS)], "centre": centre.tolist()}
        if domain.PLAN:
            points, faces = indexed(coarsened(np.asarray(h.rest.outline), most))
            yield body | {"points": arrays(points), "faces": [arrays(x) for x in faces.T]}
        else:
            (corners,) = outlines([h.rest], np.zeros((1, 6)), revolved=domain.REVOLVED)
            corners = corners[:: 1 + len(corners) // most]
            yield body | {"points": arrays(np.insert(corners, 1, 0.0, axis=1) - centre)}


def _at_rest(rigging: Rigging, box: Float[np.ndarray, "2 3"], arrays: Arrays) -> dict[str, Any]:
    case, points = rigging.case, _points(rigging.case, box, _ACROSS)
    if case.domain.PLAN:
        heights = sea.typical_wave(case).elevation(np.dstack(np.meshgrid(*points)), 0.0)
    else:
        heights = sea.profile(case, points[0])
    note = "The bodies are at rest in still water."
    if isinstance(case.waves, WaveTrain) and not isinstance(case.waves, Regular):
        note += " The surface is a wave of the sea's significant height and peak period."
    elif case.waves is not None:
        note += " The surface is the incoming wave."
    film = {"label": "At rest", "note": note, "time": arrays([0.0]), "heights": arrays(heights)}
    return film | {"poses": arrays(rigging.static)} | _grid(points, arrays)


def _films(
    rigging: Rigging, result: Result, box: Float[np.ndarray, "2 3"], arrays: Arrays
) -> Iterator[dict[str, Any]]:
    """The computed surface if its snapshots are close enough to follow; otherwise every sample
    comes first, under a surface that can be worked out at any time."""
    case, computed = rigging.case, None
    if result.snapshots is not None and (frames := Frames(case, result, rigging)).frames:
        computed = _computed(case, frames, arrays)
        gap = float(result.snapshots.time[1] - result.snapshots.time[0])
        wanted = round(_SMOOTH / 2 * case.duration / period_of(case))
        if gap * _JERKY <= period_of(case) or not case.bodies:
            yield computed
            return
        computed["note"] += (
            f" They are {gap:.3g} s apart, too far to follow the motion; run.snapshots = {wanted} "
            "would make it smooth."
        )
    if case.bodies and np.isfinite(result.motion[0]).all():
        yield _sampled(case, result, box, arrays)
    if computed is not None:
        yield computed


def _part(time: np.ndarray, rows: np.ndarray) -> str:
    """What a film must say if it does not cover the run."""
    if len(rows) < 2 or (rows[-1] - rows[0]) + (rows[1] - rows[0]) >= len(time) - 1:
        return ""
    return f" To keep this file small, it plays only {time[rows[0]]:.6g} to {time[rows[-1]]:.6g} s."


def _computed(case: Case, frames: Frames, arrays: Arrays) -> dict[str, Any]:
    shots, domain = frames.shots, case.domain
    axes = [np.asarray(shots.x)] + ([] if shots.y is None else [np.asarray(shots.y)])
    counts = [min(len(x), _ACROSS if domain.PLAN else _ALONG) for x in axes]
    cells = [
        np.linspace(0, len(x) - 1, n).round().astype(int) for x, n in zip(axes, counts, strict=True)
    ]
    time = np.asarray(shots.time)[frames.frames]
    most = _HEIGHTS // (int(np.prod(counts)) * (1 + domain.REVOLVED) + 6 * len(case.bodies))
    rows = playable(case, time, most)
    chosen = [frames.frames[row] for row in rows]
    fields = [frames.open_water(f) if domain.PLAN else shots.elevation[f] for f in chosen]
    heights = np.array([field[np.ix_(*cells)].T for field in fields])
    points = [axes[0][cells[0]], axes[1][cells[1]] if domain.PLAN else np.zeros(1)]
    if domain.REVOLVED:
        points[0] = np.concatenate([-points[0][::-1], points[0]])
        heights = np.concatenate([heights[:, ::-1], heights], axis=1)
    note = "The surface is the computed one, at the run's snapshots"
    note += ", averaged round the axis." if domain.REVOLVED else "."
    if domain.PLAN and counts != [len(x) for x in axes]:
        note += f" It is drawn from {counts[0]} × {counts[1]} of the cells."
    return _grid(points, arrays) | {
        "label": "Computed surface",
        "note": note + _part(time, rows),
        "time": arrays(time[rows]),
        "poses": arrays(np.array([frames.pose(frame) for frame in chosen], dtype=np.float32)),
        "heights": arrays(heights.astype(np.float32)),
    }


def _sampled(
    case: Case, result: Result, box: Float[np.ndarray, "2 3"], arrays: Arrays
) -> dict[str, Any]:
    motion, domain = np.asarray(result.motion), case.domain
    time = np.asarray(result.time)[np.isfinite(motion).all(axis=(1, 2))]
    rows = playable(case, time, min(_POSES // motion[0].size, _MOST_FRAMES), _SMOOTH)
    # Before a wall or over a slope, the incident wave is too unlike the true one to show.
    walled = domain.BOUNDED and ("wall" in domain.ends or not np.all(getattr(domain, "open", True)))
    waves, share = (sea.CALM, 1.0)
    if not walled and domain.depths.min() == domain.depths.max():
        waves, share = sea.incident_sea(case, _COMPONENTS)
    note = "The motion is the computed one. The surface is only the still-water level."
    if len(waves.omega):
        note = (
            "The motion is the computed one. The surface is the linear incident wave alone, "
            "without the waves that the bodies make."
        )
    if share < 0.99:
        note += f" It has the greatest {_COMPONENTS:,} components, with {share:.0%} of the energy."
    if len(time) > 1 and time[1] * _JERKY > period_of(case):
        note += f" The samples are {time[1]:.3g} s apart; lower run.sample_interval to follow it."
    parts = {"real": waves.amplitude.real, "imaginary": waves.amplitude.imag}
    parts |= {"kx": waves.k[:, 0], "ky": waves.k[:, 1]}
    # A frequency is multiplied by hours, so it keeps all its digits.
    summed = {"omega": waves.omega.tolist(), "ramp": waves.ramp, "front": waves.front}
    return _grid(_points(case, box, _INCIDENT), arrays) | {
        "label": "Every sample",
        "note": note + _part(time, rows),
        "time": arrays(time[rows]),
        "poses": arrays(motion[rows].astype(np.float32)),
        "sea": summed | {key: arrays(values) for key, values in parts.items()},
    }
