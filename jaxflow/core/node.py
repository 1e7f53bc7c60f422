"""A base class whose instances can be passed through `jit`."""

from typing import Any, Self

import jax
import numpy as np


def _is_data(value: Any) -> bool:
    leaves = jax.tree.leaves(value)
    numbers = (float, np.ndarray, np.generic, jax.Array)
    return not leaves or any(isinstance(leaf, numbers) for leaf in leaves)


class Node:
    """Makes each subclass a pytree of its attributes.

    Arrays, floats and containers of them are data: new values reuse the compiled kernel.
    Python integers, booleans, strings, functions and other hashable objects are structure:
    the kernel is compiled for their values.
    """

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[list, tuple]:
        attributes = dict(vars(self))
        # JAX rebuilds trees around placeholder leaves, so a rebuilt node keeps its first split.
        data = attributes.pop("_data", None)
        if data is None:
            data = tuple(name for name, value in attributes.items() if _is_data(value))
        children = [attributes.pop(name) for name in data]
        return children, (data, tuple(attributes.items()))

    @classmethod
    def _unflatten(cls, structure: tuple, children: Any) -> Self:
        node = object.__new__(cls)
        data, static = structure
        vars(node).update(static, _data=data, **dict(zip(data, children, strict=True)))
        return node
