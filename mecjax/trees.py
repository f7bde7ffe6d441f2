"""Frozen dataclasses that JAX can trace."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax
from jax.tree_util import Partial

T = TypeVar("T")


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """Declare a field that is part of the compiled program: a size or a choice of algorithm."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass whose fields, but for the `static` ones, are traced."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))


def as_pytree(tree: T) -> T:
    """Make the plain functions and callable objects in `tree` fit to pass through `jax.jit`."""
    return jax.tree.map(lambda leaf: Partial(leaf) if callable(leaf) else leaf, tree)


def holds_functions(tree: Any) -> bool:
    """Whether `as_pytree` found a plain function in `tree`. It might close over a tracer."""

    def is_function(node: Any) -> bool:
        return isinstance(node, Partial)

    return any(map(is_function, jax.tree.leaves(tree, is_function)))
