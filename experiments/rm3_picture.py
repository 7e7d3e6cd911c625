"""The README's picture: the packaged RM3 over the last wave of its run, to scale.

Writes out/rm3.gif, which is kept as docs/rm3.gif.
"""

import jax
import numpy as np
from common import OUT

import diffwave as dw
from diffwave.plot.perspective import animation

FRAMES = 32

if __name__ == "__main__":
    dw.configure()
    case = dw.load_case("rm3")
    case = dw.replace(case, {"run.sample_interval": float(case.waves.period) / FRAMES})
    result = jax.device_get(dw.simulate(case))
    OUT.mkdir(exist_ok=True)
    last_wave = np.arange(len(result.time))[-FRAMES:]
    animation(case, result, last_wave, width=5.6).save(OUT / "rm3.gif", milliseconds=90)
    print(f"wrote {OUT / 'rm3.gif'}")
