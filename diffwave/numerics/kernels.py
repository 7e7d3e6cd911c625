"""Cutting a reversed loop into many kernels, so that it compiles in a tolerable time.

On a CPU, XLA makes one kernel of a whole time loop. That runs fastest, but compiling takes about
the square of the kernel's length, and the reverse of a step is several times the step. A loop that
runs forward is still one kernel, and no value changes.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Float

from diffwave.numerics.arrays import Array

KEPT = "diffwave_kept"
"""The name by which a checkpoint knows what `kept` has marked."""


def _same(x: Float[Array, "*shape"], *, reverse: bool) -> Float[Array, "*shape"]:
    """XLA leaves a loop that sorts in separate kernels."""
    return jnp.sort(jnp.stack([x, x], axis=-1))[..., 0] if reverse else x


_cut_p = Primitive("diffwave_cut")
_cut_p.def_impl(_same)
_cut_p.def_abstract_eval(lambda x, reverse: x)
mlir.register_lowering(_cut_p, mlir.lower_fun(lambda x, reverse: x, multiple_results=False))
mlir.register_lowering(_cut_p, mlir.lower_fun(_same, multiple_results=False), platform="cpu")
ad.deflinear2(_cut_p, lambda x, _, reverse: [_cut_p.bind(x, reverse=not reverse)])
batching.defvectorized(_cut_p)


def cut(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The same small array. A loop that carries a gradient back through it is not one kernel."""
    return _cut_p.bind(jnp.asarray(x), reverse=False)


def kept(tree: Any) -> Any:
    """The same arrays. Reverse mode keeps them from each step, rather than find them again."""
    return jax.tree.map(lambda leaf: checkpoint_name(leaf, KEPT), tree)
