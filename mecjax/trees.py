"""Frozen dataclasses that JAX can trace."""

import dataclasses
from typing import Any, TypeVar, cast, dataclass_transform

import jax

T = TypeVar("T")


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """Declare a field that is part of the compiled program: a size or a choice of algorithm."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass whose fields, but for the `static` ones, are traced."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))


def as_pytree(function: T) -> T:
    """Make a plain function or callable object fit to be an argument of `jax.jit`."""
    if jax.tree_util.all_leaves([function]):
        return cast(T, jax.tree_util.Partial(cast(Any, function)))
    return function
