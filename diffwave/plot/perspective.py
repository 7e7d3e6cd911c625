"""Hulls and water in three dimensions, to scale, painted from the back to the front."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from jaxtyping import Float
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb

from diffwave.case.case import Case
from diffwave.geometry import surfaces
from diffwave.plot.film import Film, playable
from diffwave.plot.style import BED, HULLS, LINE, SURFACE, panels
from diffwave.simulation.result import Result
from diffwave.studies.show.facets import Triangles, facets, under
from diffwave.studies.show.rigging import Rigging
from diffwave.studies.show.sea import PlaneSea, incident_sea, typical_wave

_LIGHT = np.array([-0.45, -0.55, 0.7])
_SEA = np.array(to_rgb("#4f9bd1"))
_TRIANGLES, _FEWEST = 12_000, 400  # of all the hulls, and of each
_CELLS = 44  # along each side of the water
_FRAMES, _COMPONENTS = 96, 500


class View(NamedTuple):
    """A view without perspective, turned from looking along y, and from above the horizon."""

    turn: float
    rise: float

    def __call__(self, points: Float[np.ndarray, "*point 3"]) -> Float[np.ndarray, "*point 3"]:
        """Across the page, up it, and towards the eye."""
        across = np.array([np.cos(self.turn), np.sin(self.turn), 0.0])
        eye = np.append(np.cos(self.rise) * np.cross(across, [0, 0, 1])[:2], np.sin(self.rise))
        return points @ np.stack([across, np.cross(eye, across), eye], axis=1)


SIDE, ABOVE, OBLIQUE = View(0.0, 0.0), View(0.0, np.pi / 2), View(-0.3, 0.3)


def solids(view: View, hulls: Sequence[Triangles], colours: Sequence[str], **look: Any) -> Any:
    """The sides of some hulls that face the eye, shaded."""
    corners = np.concatenate(hulls)
    tints = np.repeat([to_rgb(colour) for colour in colours], [len(each) for each in hulls], axis=0)
    areas, seen = np.asarray(surfaces.area_vectors(corners)), view(corners)
    sizes = np.linalg.norm(areas, axis=1)
    shown = np.flatnonzero(view(areas)[:, 2] > 1e-9 * sizes)
    shown = shown[seen[shown, :, 2].mean(axis=1).argsort()]
    light = np.clip(0.62 + 0.5 * areas[shown] @ _LIGHT / sizes[shown], 0.4, 1.0)
    shades = light[:, None] * tints[shown]
    return PolyCollection(
        cast(Any, seen[shown, :, :2]), color=shades, lw=0, antialiased=False, **look
    )


def surroundings(rigging: Rigging) -> Float[np.ndarray, "2 3"]:
    """The least and the greatest corner of a block of water round the hulls."""
    case, hulls = rigging.case, rigging.at_rest.values()
    points = np.concatenate([h.rest.outline.reshape(-1, 3) + h.rest.centre for h in hulls])
    low, high = points.min(axis=0), points.max(axis=0)
    size, wave = max(np.ptp(h.rest.outline, axis=(0, 1)).max() for h in hulls), typical_wave(case)
    length = 2 * np.pi / np.linalg.norm(wave.k) if len(wave.k) else 0.0
    along = np.abs(wave.k[0]) * length / (2 * np.pi) if length else np.zeros(2)
    spare = np.maximum(0.3 * size, along * min(length / 2, 2 * size) - (high - low)[:2] / 2)
    crest = 2 * np.abs(wave.amplitude).sum()
    floor = max(min(low[2], 0.0) - 0.15 * size - crest, -float(case.domain.depths.max()))
    return np.array([[*(low[:2] - spare), floor], [*(high[:2] + spare), max(high[2], 0) + crest]])


class Diorama:
    """The hulls in a block of clear water."""

    def __init__(self, rigging: Rigging) -> None:
        self.rigging, self.box = rigging, surroundings(rigging)
        count = max(_TRIANGLES // len(rigging.hulls), _FEWEST)
        self.meshes = {name: facets(h, count) for name, h in rigging.hulls.items()}
        self.colours = [HULLS[i % len(HULLS)] for i in range(len(self.meshes))]
        sides = np.linspace(self.box[0, :2], self.box[1, :2], _CELLS + 1).T
        self.plan = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1)
        self.corners = np.stack(np.meshgrid(*self.box.T), axis=-1).reshape(-1, 3)
        # Over the water only the hulls need room.
        crest = 2 * np.abs(typical_wave(rigging.case).amplitude).sum()
        tops = np.concatenate(self.hulls(rigging.static)).reshape(-1, 3) + np.array([0, 0, crest])
        seen = OBLIQUE(np.concatenate([np.minimum(self.corners, [np.inf, np.inf, crest]), tops]))
        self.limits = seen[:, :2].min(axis=0), seen[:, :2].max(axis=0)

    def hulls(self, pose: Float[np.ndarray, "body 6"]) -> list[Triangles]:
        """Each hull's triangles."""
        return [self.rigging.placed(name, mesh, pose) for name, mesh in self.meshes.items()]

    def frame_axes(self, ax: Any) -> None:
        """The limits, and a bar for the scale."""
        low, high = self.limits
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        ax.set_axis_off()
        bar = 10 ** np.floor(np.log10((high - low)[0] / 4))
        ax.plot([high[0] - bar, high[0]], [low[1]] * 2, color=LINE, lw=1.5, clip_on=False)
        ax.text(high[0] - bar, low[1], f"{bar:g} m ", ha="right", va="center", fontsize="small")

    def paint(
        self, ax: Any, pose: Float[np.ndarray, "body 6"], sea: PlaneSea, time: float
    ) -> list[Any]:
        """Add what lies under water, then the water, then the rest, and return them."""
        from scipy.interpolate import RegularGridInterpolator

        surface = np.dstack([self.plan, sea.elevation(self.plan, time)])
        sides = self.plan[:, 0, 0], self.plan[0, :, 1]
        level = RegularGridInterpolator(sides, surface[..., 2], bounds_error=False, fill_value=None)
        hulls = [(each, each[..., 2] - level(each[..., :2])) for each in self.hulls(pose)]
        wet, dry = ([under(each, sign * over) for each, over in hulls] for sign in (1, -1))
        lines = [OBLIQUE(self._within(line.points))[:, :2] for line in self.rigging.lines(pose)]
        rim = surface[0], surface[:, 0]
        artists = [
            *self._bed(),
            LineCollection(lines, color=LINE, lw=0.9),
            solids(OBLIQUE, wet, self.colours),
            self._water(surface),
            LineCollection([OBLIQUE(edge)[:, :2] for edge in rim], color=SURFACE, lw=0.8),
            solids(OBLIQUE, dry, self.colours),
        ]
        for order, artist in enumerate(artists):
            ax.add_collection(artist, autolim=False).set_zorder(order)
        return artists

    def _within(self, points: Float[np.ndarray, "point 3"]) -> Float[np.ndarray, "_point 3"]:
        """The part of a line that lies in the block."""
        fine = np.linspace(points[:-1], points[1:], 400 // len(points), axis=1).reshape(-1, 3)
        return fine[((fine >= self.box[0] - 1e-6) & (fine <= self.box[1])).all(axis=1)]

    def _bed(self) -> list[Any]:
        if self.box[0, 2] > -self.rigging.case.domain.depths.max():
            return []
        floor = self.corners[[0, 2, 6, 4]]
        return [PolyCollection([OBLIQUE(floor)[:, :2]], color=BED, lw=0)]

    def _water(self, surface: Float[np.ndarray, "x y 3"]) -> Any:
        """The surface, lit by its slope, and the two sides of the block that face the eye."""
        cells = surface[:-1, :-1], surface[1:, :-1], surface[1:, 1:], surface[:-1, 1:]
        quads = np.stack(cells, axis=2).reshape(-1, 4, 3)
        normals = np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1])
        glint = np.clip(0.2 - 2 * (normals[:, 0] + 0.5 * normals[:, 1]) / normals[:, 2], 0, 0.45)
        tints = np.column_stack([_SEA + glint[:, None] * (1 - _SEA), np.full(len(quads), 0.7)])
        walls = [
            np.concatenate([edge, [[*edge[i, :2], self.box[0, 2]] for i in (-1, 0)]])
            for edge in (surface[:, 0], surface[0])
        ]
        faces = [*OBLIQUE(quads)[..., :2], *(OBLIQUE(wall)[:, :2] for wall in walls)]
        colours = [*tints, (*_SEA, 0.25), (*_SEA, 0.38)]
        return PolyCollection(faces, facecolors=colours, lw=0)


def animation(
    case: Case, result: Result, rows: Sequence[int] | None = None, width: float = 6.5
) -> Film:
    """The hulls in the incident waves, at some samples: by default, a few periods of the run."""
    scene, (sea, _) = (
        Diorama(Rigging.of_a_run(case, result.motion)),
        incident_sea(case, _COMPONENTS),
    )
    time, motion = np.asarray(result.time), np.asarray(result.motion)
    if rows is None:
        rows = playable(case, time[np.isfinite(motion).all(axis=(1, 2))], _FRAMES).tolist()
    size = np.ptp(scene.limits, axis=0)
    height = width * np.clip(size[1] / size[0], 0.3, 1.0)
    figure, (ax,) = panels(1, 1, (width, height), (0.1, 0.1, 0.15, 0.35))
    scene.frame_axes(ax)
    film = Film(figure, ax, smoothing=2)
    for row in rows:
        caption = f"t = {time[row]:.{3 if time[-1] < 20 else 1}f} s"
        caption += ", to scale" + ", incident wave only" * bool(len(sea.omega))
        film.shoot(caption, scene.paint(ax, motion[row], sea, float(time[row])))
    return film
