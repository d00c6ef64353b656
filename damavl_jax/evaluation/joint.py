"""Joint actions, numbered with the first agent's action as the highest digit.

`product` and `opponents` take NumPy or JAX arrays, with any leading axes.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def seen(actions: tuple[int, ...], shared: bool) -> np.ndarray:
    """`[J, M]`: each agent's view of a joint action: the others' part if `shared`, else its own."""
    number, after = np.arange(math.prod(actions))[:, None], strides(actions)
    if shared:
        return number // (after * actions) * after + number % after
    return number // after % actions


def strides(actions: tuple[int, ...]) -> np.ndarray:
    return np.array([math.prod(actions[m + 1 :]) for m in range(len(actions))], np.int32)


def product(policies: list[Any]) -> Any:
    """The chance of each joint action of agents who play independently."""
    if len(policies) == 1:
        return policies[0]
    first, second = product(policies[: len(policies) // 2]), product(policies[len(policies) // 2 :])
    return (first[..., :, None] * second[..., None, :]).reshape(*first.shape[:-1], -1)


def opponents(policy: Any, actions: tuple[int, ...]) -> Any:
    """`[M, A]` to `[M, O]`: the chance of each joint action of the other agents."""
    if len(actions) == 1:
        return policy.__array_namespace__().ones_like(policy[..., :1])
    own = [policy[..., m, :count] for m, count in enumerate(actions)]
    return stack([product(own[:m] + own[m + 1 :]) for m in range(len(own))], -2, -1)


def expect(outcomes: Array, policy: Array, actions: tuple[int, ...]) -> Array:
    """`[J, C]` to `[M, A, C]`: the expected outcomes of each action of each agent.

    Each half of the agents is averaged out once for the other half, so this costs about 2·J·C.
    """

    def against(table: Array, own: list[Array]) -> list[Array]:
        if len(own) == 1:
            return [table]
        first, second = own[: len(own) // 2], own[len(own) // 2 :]
        table = table.reshape(math.prod(map(len, first)), -1, table.shape[-1])
        return [
            *against(weigh(product(second), table, 1), first),
            *against(weigh(product(first), table, 0), second),
        ]

    return stack(against(outcomes, [policy[m, :count] for m, count in enumerate(actions)]), 0, 0)


def weigh(weights: Array, table: Array, axis: int = 0) -> Array:
    """The weighted sum along an axis. An accelerator would round it coarsely by default."""
    return lax.dot_general(table, weights, (((axis,), (0,)), ((), ())), lax.Precision.HIGHEST)


def stack(parts: list[Any], axis: int, ragged: int) -> Any:
    """The agents' arrays, padded with zeros to the same length along their axis `ragged`."""
    library: Any = np if isinstance(parts[0], np.ndarray) else jnp
    longest = max(part.shape[ragged] for part in parts)

    def padded(part: Any) -> Any:
        shape = list(part.shape)
        shape[ragged] = longest - shape[ragged]
        zeros = np.zeros(shape, part.dtype)
        return library.concatenate([part, zeros], ragged) if shape[ragged] else part

    return library.stack([padded(part) for part in parts], axis)
