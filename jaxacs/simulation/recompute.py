"""Trading memory for time in reverse mode: keeping only the state, and working the rest out again."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name

_STATE = "state"


def recomputed(function: Callable[..., Any], policy: Any = None) -> Callable[..., Any]:
    """`function`, of which reverse mode keeps only the arguments."""
    return jax.checkpoint(function, prevent_cse=False, policy=policy)  # pyright: ignore[reportPrivateImportUsage]


def recomputed_step(step: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """As `recomputed`, for the body of a long scan: the scalars that it carries are kept as one array.

    XLA fuses the stores of separate ones into a single kernel, which rewrites their whole history at every
    sample. That makes a gradient nearly three times as dear.
    """
    policy = jax.checkpoint_policies.save_only_these_names(_STATE)
    return recomputed(lambda carry, inputs: step(_kept_together(carry), inputs), policy)


def _kept_together(state: Any) -> Any:
    leaves, structure = jax.tree.flatten(state)
    scalars = [
        index for index, leaf in enumerate(leaves) if leaf.ndim == 0 and jnp.issubdtype(leaf.dtype, jnp.floating)
    ]
    for index, leaf in zip(scalars, _stacked([leaves[index] for index in scalars]), strict=True):
        leaves[index] = leaf
    return jax.tree.unflatten(structure, leaves)


@jax.custom_jvp
def _stacked(scalars: list[jax.Array]) -> list[jax.Array]:
    # Stacked here too: under `vmap` that spreads a scalar which the cases share, and the rule below must agree.
    return list(jnp.stack(scalars))


def _stacked_jvp(primals: Any, tangents: Any) -> tuple[list[jax.Array], Any]:
    return list(checkpoint_name(jnp.stack(primals[0]), _STATE)), tangents[0]


_stacked.defjvp(_stacked_jvp, symbolic_zeros=True)
