"""What the views of a run share: its snapshots, and the making of a GIF from them."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from diffwave.case.case import Case
from diffwave.simulation.result import Result
from diffwave.studies.show.rigging import Rigging
from diffwave.waves.trains import WaveTrain

FRAMES_TO_A_PERIOD = 12  # at which a motion looks smooth
_ALIKE = 0.1  # of the greatest difference between two snapshots: nearer ones make one picture
_ROUND_OFF = 1e-6  # of a snapshot
_EDGE = 0.1  # of the greatest head: a cell with more is partly under a hull
_HYDROSTATIC = 3.0  # the factor within which the head under a hull is the depth of its bottom
_COMPARED = 400, 4000  # snapshots and cells, at most, when the most different are sought


def period_of(case: Case) -> float:
    """The period of what moves the bodies, or else roughly their own."""
    periods = [m.typical()[0] for body in case.bodies.values() for m in body.prescribed.values()]
    periods += [case.waves.peak_period()] if isinstance(case.waves, WaveTrain) else []
    return float(min(periods, default=case.resolution.period or case.duration))


def playable(
    case: Case, time: Float[np.ndarray, " time"], most: int, fewest: int = FRAMES_TO_A_PERIOD
) -> Int[np.ndarray, " frame"]:
    """At most so many evenly spaced instants, with the `fewest` to a period if there are as many.

    If that cannot cover the run they are its end, or in calm water its start.
    """
    step = time[1] - time[0] if len(time) > 1 else np.inf
    stride = max(1, min(-(-len(time) // most), int(period_of(case) / fewest / step)))
    rows = np.arange(0, len(time), stride)
    return rows[-most:] if isinstance(case.waves, WaveTrain) else rows[:most]


class Frames:
    """The snapshots of a result, up to any failure."""

    def __init__(self, case: Case, result: Result, rigging: Rigging | None = None) -> None:
        assert result.snapshots is not None
        self.result, self.shots, self.rigging = (
            result,
            result.snapshots,
            rigging or Rigging.of_a_run(case, result.motion),
        )
        self.rests = [h.rest for h in self.rigging.hulls.values()]
        whole = np.isfinite(self.shots.elevation).reshape(len(self.shots.time), -1).all(axis=1)
        self.frames: list[int] = np.flatnonzero(whole).tolist()

    def spread(self, count: int) -> list[int]:
        """At most so many frames, as unlike each other and as far apart in time as there are.

        Evenly spaced ones may fall a period apart, and then all show the same.
        """
        frames = np.array(self.frames[:: -(1 + len(self.frames) // _COMPARED[0])])
        fields = np.reshape(self.shots.elevation[frames], (len(frames), -1))
        fields = fields[:, :: 1 + fields.shape[1] // _COMPARED[1]]
        time, chosen = np.asarray(self.shots.time)[frames], [0]
        unlike = np.linalg.norm(fields - fields[0], axis=1)
        least = max(_ALIKE * unlike.max(), _ROUND_OFF * np.linalg.norm(fields[0]))
        apart = np.abs(time - time[0])
        while len(chosen) < count and unlike.max() > least:
            chosen.append(new := int(np.argmax((unlike > least) * unlike * np.sqrt(apart))))
            unlike = np.minimum(unlike, np.linalg.norm(fields - fields[new], axis=1))
            apart = np.minimum(apart, np.abs(time - time[new]))
        return sorted(frames[chosen].tolist())

    def label(self, figure: Figure, axes: Any, shown: int, count: int, title: str) -> None:
        """Keep the outer labels of the axes in use, and say why any pictures were left out."""
        columns = axes[0].get_gridspec().ncols
        for i, ax in enumerate(axes):
            if i >= shown:
                ax.remove()
            if i % columns:
                ax.set(ylabel="", yticks=[])
            if i + columns < shown:
                ax.set(xlabel="", xticks=[])
        if shown < min(count, len(self.frames)):
            gap = self.shots.time[1] - self.shots.time[0]
            title += f" The other snapshots, {gap:.3g} s apart, look like these; see run.snapshots."
        figure.suptitle(title, y=1 - 0.1 / figure.get_figheight(), fontsize="medium")

    def in_turn(self, case: Case, most: int | None) -> list[int]:
        """The frames of a film."""
        if most is None:
            return self.frames
        return [
            self.frames[i] for i in playable(case, np.asarray(self.shots.time)[self.frames], most)
        ]

    def row(self, frame: int) -> int:
        """The sample at the time of a snapshot."""
        time = self.result.time
        return round(float(self.shots.time[frame] / time[-1]) * (len(time) - 1))

    def open_water(self, frame: int) -> Float[np.ndarray, "*cell"]:
        """A snapshot's surface. Under a hull, where it is the hull's bottom, it is carried on from
        the nearest open water, so that no trough is drawn round the hull."""
        from scipy.ndimage import distance_transform_edt

        elevation = np.asarray(self.shots.elevation[frame])
        water = self.rigging.case.water
        head = np.asarray(self.shots.pressure[frame]) / (water.density * water.gravity)
        covered = (-elevation > head / _HYDROSTATIC) & (-elevation < head * _HYDROSTATIC)
        covered |= head > _EDGE * max(head.max(), np.abs(elevation).max())
        if not covered.any() or covered.all():
            return elevation
        nearest = distance_transform_edt(covered, return_distances=False, return_indices=True)
        return elevation[tuple(nearest)]

    def pose(self, frame: int) -> Float[np.ndarray, "body 6"]:
        """The bodies at the time of a snapshot."""
        return np.asarray(self.result.motion[self.row(frame)])

    def caption(self, frame: int) -> str:
        """The time of a snapshot, in words."""
        return f"t = {self.shots.time[frame]:.4g} s"


class Film:
    """Axes are slow to draw, so they are drawn once and each frame is painted over them."""

    def __init__(self, figure: Figure, titled: Any, smoothing: int = 1) -> None:
        """Each frame is drawn `smoothing` times as large, and then shrunk."""
        figure.set_dpi(smoothing * figure.dpi)
        self.figure, self.canvas, self.smoothing = figure, FigureCanvasAgg(figure), smoothing
        self.title = titled.set_title("t", fontsize="medium", alpha=0.0)
        self.canvas.draw()
        self.title.set_alpha(1.0)
        self.background = self.canvas.copy_from_bbox(figure.bbox)
        self.images: list[Image.Image] = []

    def shoot(self, caption: str, artists: Iterable[Any]) -> None:
        """Add a frame that shows these artists, and take them off their axes."""
        self.canvas.restore_region(self.background)
        self.title.set_text(caption)
        self.figure.draw_artist(self.title)
        for artist in artists:
            self.figure.draw_artist(artist)
            artist.remove()
        image = Image.fromarray(np.asarray(self.canvas.buffer_rgba())).convert("RGB")
        # The quicker way to a palette leaves bands in a smooth shade.
        method = Image.Quantize.FASTOCTREE if self.smoothing == 1 else Image.Quantize.MAXCOVERAGE
        self.images.append(image.reduce(self.smoothing).quantize(255, method=method))

    def save(self, path: Path, milliseconds: int = 70) -> None:
        """Write the GIF, with so long to a frame."""
        first, *rest = self.images
        options: dict[str, Any] = {"duration": milliseconds, "loop": 0, "optimize": False}
        first.save(path, save_all=True, append_images=rest, **options)
