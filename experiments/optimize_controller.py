"""Train a small neural controller through the simulator, against the best linear damper.

The sea is synthetic. Both take-offs have the same force limit and lose a tenth of the power each
way, and both are judged on seeds that neither was tuned on.
"""

import time
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import diffwave as dw
from diffwave.io.outputs import write_csv
from diffwave.plot.style import legend, panels

OUT = Path("out/optimize_controller")
PTO = "bodies.float.pto.heave"
FORCE_LIMIT = 2.0e4  # N/m
STEPS, BATCH = 120, 4
TUNING_SEEDS, UNSEEN_SEEDS = np.arange(8), 10_000 + np.arange(16)


class Controller(eqx.Module):
    """A force from the body's own displacement and velocity, added to the damper's."""

    network: eqx.nn.MLP

    def __init__(self, key: jax.Array) -> None:
        network = eqx.nn.MLP(2, "scalar", 16, 1, activation=jnp.tanh, key=key)
        last = network.layers[-1]
        silent = jax.tree.map(jnp.zeros_like, last)  # So that training starts from the damper.
        self.network = eqx.tree_at(lambda n: n.layers[-1], network, silent)

    def __call__(self, reading: dw.Reading) -> jax.Array:
        inputs = jnp.stack([reading.displacement, reading.velocity]) / 0.2
        return FORCE_LIMIT * self.network(inputs)


def make_case() -> dw.Case:
    body = {
        "x": 40.0,
        "shape": {"kind": "box", "width": 8.0, "height": 5.0},
        "draft": 2.0,
        "pto": {"heave": {"damping": 1e5, "force_limit": FORCE_LIMIT, "efficiency": 0.9}},
    }
    return dw.Case(
        domain={"kind": "flume", "length": 80.0, "depth": 6.0},
        model={"kind": "shallow-water"},
        waves={"kind": "jonswap", "hs": 0.5, "tp": 12.0, "gamma": 3.3},
        bodies={"float": body},
        run={"duration": 200.0, "average_from": 30.0, "snapshots": 0},
    )


def powers(controller: Controller, case: dw.Case, seeds: jax.Array) -> jax.Array:
    """The mean power delivered in each seed's sea."""
    case = dw.replace(case, {f"{PTO}.controller": controller})
    return jax.vmap(lambda s: dw.simulate(dw.replace(case, {"waves.seed": s})).mean_power)(seeds)


def train(controller: Controller, case: dw.Case, scale: float) -> tuple[Controller, list[float]]:
    """Adam, on new seeds at every step."""
    adam = optax.chain(
        optax.clip_by_global_norm(1.0), optax.adam(optax.cosine_decay_schedule(0.02, STEPS))
    )
    state, history = adam.init(eqx.filter(controller, eqx.is_array)), []
    gradient = eqx.filter_jit(eqx.filter_value_and_grad(lambda *a: -powers(*a).mean() / scale))
    for step in range(STEPS):
        loss, slope = gradient(controller, case, 100 + BATCH * step + np.arange(BATCH))
        if np.isfinite(loss):  # A run that fails teaches nothing.
            updates, state = adam.update(slope, state)
            controller = eqx.apply_updates(controller, updates)
        history.append(-float(loss) * scale)
    return controller, history


def main() -> None:
    dw.configure()
    cpu = time.process_time()
    bounds = {f"{PTO}.damping": (2e4, 4e5)}
    damper = dw.optimize(make_case(), bounds, seeds=len(TUNING_SEEDS), linear=False)
    silent = Controller(jax.random.key(0))
    trained, history = train(silent, damper.case, damper.objective)
    judge = eqx.filter_jit(powers)
    plain, learnt = (np.asarray(judge(c, damper.case, UNSEEN_SEEDS)) for c in (silent, trained))
    gain = learnt / plain - 1
    print(f"best damper    {plain.mean():.1f} W/m, with {damper.values}")
    print(f"controller     {learnt.mean():.1f} W/m")
    print(f"gain by seed   {gain.min():.1%} to {gain.max():.1%}, mean {gain.mean():.1%}")
    print(f"CPU time       {time.process_time() - cpu:.0f} s")

    OUT.mkdir(parents=True, exist_ok=True)
    columns = {"seed": UNSEEN_SEEDS, "damper [W/m]": plain, "controller [W/m]": learnt}
    write_csv(columns, OUT / "unseen.csv")
    figure, (ax,) = panels(1, size=(8.0, 3.0))
    ax.plot(history, ".", color="grey", label="training batches")
    ax.axhline(plain.mean(), color="black", label="best damper, unseen seeds")
    ax.axhline(learnt.mean(), color="tab:orange", label="controller, unseen seeds")
    ax.set(xlabel="training step", ylabel="mean power [W/m]")
    legend(ax)
    figure.savefig(OUT / "training.png")


if __name__ == "__main__":
    main()
