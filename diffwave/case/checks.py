"""What a case must satisfy under any solver: keys that go together, and records that last."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from diffwave import limits
from diffwave.case import solvers
from diffwave.fluid.setup import Setup
from diffwave.geometry.domain import TO_THE_OPEN_SEA, Domain
from diffwave.geometry.shapes import SHAPES, Box
from diffwave.multibody.body import Body, MotionRecord
from diffwave.multibody.joint import Joint
from diffwave.multibody.lines import bed_under
from diffwave.multibody.load import Between
from diffwave.multibody.loads import Catenary
from diffwave.numerics.arrays import Array, namespace
from diffwave.schema import POSITIVE, Condition, KeyProblem, suggest, within
from diffwave.waves import records
from diffwave.waves.trains import Record, Solitary, WaveTrain

_BY_DOF = ("initial", "prescribed", "pto", "damping", "extra_inertia", "end_stop", "force")
_OF_A_BASIN = ("waves.direction", "waves.spreading", "waves.y", "initial.relief")
_NEEDS_A_BASIN = (
    "has a meaning only in a basin or the open sea; remove this key, or change domain.kind."
)

_HEAVE_ONLY = (
    f"a body on an axis can only heave, and takes no lines. For these, {TO_THE_OPEN_SEA}, and give "
    "each point as [x, y, z]. Or set dofs = ['heave'], remove any mooring, and give the lines' "
    "vertical stiffness as pto.heave.stiffness: a small heave does not depend on surge or pitch."
)
_NO_JOINT_ON_AN_AXIS = (
    "an axis holds one body, which can only heave. In place of a vertical slider give it "
    "dofs = ['heave'] and pto.heave; for any other joint, use domain.kind = 'open-sea'."
)
_ACROSS_THE_FLUME = "in a flume a hinge can only lie along y; leave the axis out, or use a basin."
_BURIED = 1e-6  # of its length: how far under the bed a catenary's anchor may be, for rounding
_HIGHEST_SOLITARY = 1.2  # of the depth: above any real solitary wave, so only blunders are refused


def check_combination(case: Setup) -> None:
    """Refuse what diffwave does not offer, whatever the numbers."""
    domain, waves = case.domain, case.waves
    limits.require("bodies", len(case.bodies), limits.BODIES, "bodies", "use fewer")
    if domain.REVOLVED and len(case.bodies) > 1:
        raise KeyProblem(
            "bodies",
            f"an axis holds one body. For more, {TO_THE_OPEN_SEA}.",
        )
    if isinstance(waves, Solitary) and not domain.PER_METRE:
        raise KeyProblem("waves.kind", "a solitary wave needs the flume; choose other waves.")
    of_the_open_sea = [f"bodies.{name}.chamber" for name, b in case.bodies.items() if b.chamber]
    of_the_open_sea += ["model.hull_forces"] * (case.model.hull_forces is not None)
    of_the_open_sea += ["coefficients"] * (case.coefficients is not None)
    for key in of_the_open_sea if domain.BOUNDED else ():
        raise KeyProblem(key, f"only the open sea has this; remove it, or {TO_THE_OPEN_SEA}.")
    side = "right" if domain.REVOLVED else "left"
    if isinstance(waves, WaveTrain) and not domain.PLAN and getattr(domain, side) != "open":
        raise KeyProblem(f"domain.{side}", "waves enter through this end; make it 'open'.")
    if case.run.gauges.size and case.run.gauges.ndim != 1 + domain.PLAN:
        form = "an [x, y] pair" if domain.PLAN else "one number"
        raise KeyProblem("run.gauges", f"in the {domain.KIND} domain, give each as {form}.")
    for key in () if domain.PLAN else _OF_A_BASIN:
        table, name = key.split(".")
        if getattr(getattr(case, table), name, None) is not None:
            raise KeyProblem(key, _NEEDS_A_BASIN)
    for name, body in case.bodies.items():
        with within(f"bodies.{name}"):
            _check_body(case, name, body)
    if case.numerics.scheme not in solvers.schemes():
        scheme = case.numerics.scheme
        raise KeyProblem(
            "numerics.scheme", f"unknown choice {scheme!r}. {suggest(scheme, solvers.schemes())}"
        )


def _check_body(case: Setup, name: str, body: Body) -> None:
    domain = case.domain
    if domain.KIND not in body.shape.DOMAINS:
        others = [shape.KIND for shape in SHAPES if domain.KIND in shape.DOMAINS]
        raise KeyProblem(
            "shape.kind",
            f"the {domain.KIND} domain has no {body.shape.KIND}. {suggest('', others)}",
        )
    if body.x is None and domain.BOUNDED and not domain.REVOLVED:
        raise KeyProblem("x", "missing; give the body a position along the domain.")
    if domain.REVOLVED and body.joint is not None:
        raise KeyProblem("joint", _NO_JOINT_ON_AN_AXIS)
    if domain.REVOLVED and (body.mooring or set(body.moving) - {"heave"}):
        raise KeyProblem("mooring" if set(body.moving) <= {"heave"} else "dofs", _HEAVE_ONLY)
    for key in ("x", "gravity_offset", "hinge") if domain.REVOLVED else ():
        if getattr(body, key) is not None:
            raise KeyProblem(key, "has no meaning for a body on an axis; remove this key.")
    _check_dimensions(body, domain)
    _check_support(body)
    if body.joint is not None:
        with within("joint"):
            _check_joint(body.joint, domain)
    keys = {"dofs": body.free} | {key: getattr(body, key) for key in _BY_DOF}
    for key, dofs in keys.items():
        for dof in set(dofs) - set(domain.MOTIONS):
            raise KeyProblem(
                key, f"the {domain.KIND} domain has no {dof}. {suggest('', domain.MOTIONS)}"
            )
    others = [other for other in case.bodies if other != name]
    for key, load in body.loads.items():
        ends = load.ends()
        if isinstance(ends, Between) and domain.REVOLVED:
            raise KeyProblem(f"loads.{key}", _HEAVE_ONLY)
        if not isinstance(ends, Between) and ends.dof not in domain.MOTIONS:
            known = suggest("", domain.MOTIONS)
            raise KeyProblem(f"loads.{key}", f"the {domain.KIND} domain has no {ends.dof}. {known}")
        if ends.other is not None and ends.other not in others:
            raise KeyProblem(f"loads.{key}", f"name another body. {suggest(ends.other, others)}")
    for dof, pto in body.pto.items():
        if pto.relative_to is not None and pto.relative_to not in others:
            raise KeyProblem(
                f"pto.{dof}.relative_to",
                f"name another body, or leave it out to act against the ground. "
                f"{suggest(pto.relative_to, others)}",
            )


def _check_support(body: Body) -> None:
    held = body.is_jointed or body.linkage is not None or body.mooring or body.dofs == ()
    if body.is_supported and not held:
        raise KeyProblem(
            "draft",
            "follows from the mass unless a joint, a hinge, a line or the bed (dofs = []) carries "
            "the difference; give one of the two, not both.",
        )


def _check_joint(joint: Joint, domain: Domain) -> None:
    for key in ("axis", "point") if domain.PLAN else ():
        if np.shape(getattr(joint, key)) == (2,):
            raise KeyProblem(key, f"in the {domain.KIND} domain, give it as [x, y, z].")
    if domain.PLAN:
        return
    if joint.kind == "ball":
        raise KeyProblem("kind", "a flume has only the rotation of pitch; use a 'hinge'.")
    if joint.kind == "hinge" and joint.axis is not None and len(joint.axis) == 2:
        raise KeyProblem("axis", _ACROSS_THE_FLUME)


def _check_dimensions(body: Body, domain: Domain) -> None:
    in_basin, across = domain.PLAN, {"y": body.y} if domain.BOUNDED else {}
    if isinstance(body.shape, Box):
        across["shape.breadth"] = body.shape.breadth
    for key, value in across.items():
        if (value is None) == in_basin:
            needed = f"missing; the {domain.KIND} domain needs it."
            raise KeyProblem(key, needed if in_basin else _NEEDS_A_BASIN)
    if not in_basin and body.heading is not None:
        raise KeyProblem("heading", _NEEDS_A_BASIN)
    for key in () if in_basin else ("gravity_offset", "gyration_radius"):
        if np.ndim(getattr(body, key)):
            raise KeyProblem(key, f"in the {domain.KIND} domain, give a single number.")
    lines = {f"mooring.{key}": line for key, line in body.mooring.items()}
    for key, load in (lines | {f"loads.{key}": load for key, load in body.loads.items()}).items():
        ends = load.ends()
        if isinstance(ends, Between) and not (
            np.shape(ends.attachment) == np.shape(ends.anchor) == (2 + in_basin,)
        ):
            form = "[x, y, z]" if in_basin else "[x, z]"
            raise KeyProblem(key, f"give attachment and anchor as {form}.")


def input_conditions(case: Setup) -> Iterator[Condition]:
    """That joints and anchors suit the domain, that records last the run, and that the water starts
    above the bed."""
    domain, xp = case.domain, namespace(case)
    for name, body in case.bodies.items():
        yield from _body_conditions(f"bodies.{name}", body, domain)
        for dof, motion in body.prescribed.items():
            if isinstance(motion, MotionRecord):
                path = f"bodies.{name}.prescribed.{dof}.time"
                yield _lasts(motion.time, case, path, from_start=True)
                yield _unbroken(motion, case, path)
    if case.initial is not None:
        x, elevation = case.initial.elevation.T
        yield Condition(
            (elevation + domain.depth_at(x) > 0).all(),
            "initial.elevation",
            lambda: "the surface lies on or under the bed, which cannot be dry; raise it.",
        )
    if isinstance(waves := case.waves, Solitary):
        yield Condition(
            waves.amplitude < _HIGHEST_SOLITARY * domain.depth_at(xp.zeros(())),
            "waves.amplitude",
            lambda: "no solitary wave is that high; keep it well under the depth.",
        )
    if isinstance(waves, Record):
        yield _lasts(waves.time, case, "waves.time", from_start=False)


def _body_conditions(path: str, body: Body, domain: Domain) -> Iterator[Condition]:
    if (draft := body.draft) is not None and (domain.BOUNDED or body.mass is None):
        remedy = "make it positive" + (
            "" if domain.BOUNDED else ", or give a body in the air a mass"
        )
        yield Condition(
            POSITIVE.holds(draft), f"{path}.draft", lambda: f"{draft:g} cannot be used; {remedy}."
        )
    if (joint := body.joint) is not None and joint.axis is not None and not domain.PLAN:
        x, y, z = joint.direction
        if joint.kind == "hinge":
            yield Condition((x == 0) & (z == 0), f"{path}.joint.axis", lambda: _ACROSS_THE_FLUME)
        else:
            problem = "in a flume a slider lies in the plane of x and z; give it as [x, z]."
            yield Condition(y == 0, f"{path}.joint.axis", lambda: problem)
    for key, line in body.mooring.items():
        if isinstance(line, Catenary):
            yield _anchored(f"{path}.mooring.{key}.anchor", line, domain)


def _anchored(path: str, line: Catenary, domain: Domain) -> Condition:
    depth = bed_under(domain, line.anchor)
    return Condition(
        line.anchor[-1] + depth >= -_BURIED * line.length,
        path,
        lambda: f"lies under the bed; make its z at least {-depth:.8g}.",
    )


def _lasts(time: Float[Array, " sample"], case: Setup, path: str, *, from_start: bool) -> Condition:
    slack = 1e-6 * case.run.duration
    return Condition(
        (time[-1] >= case.run.duration - slack)
        & (time[0] <= (slack if from_start else case.run.duration / 2)),
        path,
        lambda: (
            f"the record runs from {time[0]:g} to {time[-1]:g} s and the run from 0 to "
            f"{case.run.duration:g} s; shorten run.duration, or shift the record's time."
        ),
    )


def _unbroken(motion: MotionRecord, case: Setup, path: str) -> Condition:
    """A body cannot be left out for a while, as waves can, so a long gap is refused."""
    long = records.long_gaps(motion.time, motion.typical()[0])
    long &= records.during(motion.time, case.run.duration)
    return Condition(
        ~long.any(),
        path,
        lambda: (
            f"the record has {records.name_gaps(motion.time, long)}, where the motion is not "
            "known; give samples there, or end the run before it."
        ),
    )
