"""From the reference's slots to mecjax's arguments."""

import jax
import numpy as np
from reference import FIELDS

import mecjax


def arguments(slot, dtype=np.float32):
    """The positional arguments of `solve_slot`, as NumPy arrays."""
    numbers = map(dtype, (slot.edge_hz, slot.bandwidth_hz, slot.theta))
    system = mecjax.System(*numbers, tuple(map(dtype, slot.cpu_range)))
    quantities = (np.array(getattr(slot, name), dtype) for name in FIELDS[1:])
    users = mecjax.Users(np.array(slot.program, np.int32), *quantities)
    return system, users, np.array(slot.cached), np.array(slot.popularity, dtype)


def padded(users, size, fill=np.nan):
    """The same users, followed by padding that holds nonsense."""
    extra = size - len(users.program)
    quantities = (np.pad(x, (0, extra), constant_values=fill) for x in users.quantities)
    program = np.pad(users.program, (0, extra), constant_values=-7)
    return mecjax.Users(program, *quantities, active=np.arange(size) < len(users.program))


def batch(slots, size, dtype=np.float32):
    """Slots of any number of users, padded to `size` and stacked."""
    each = [arguments(slot, dtype) for slot in slots]
    each = [(system, padded(users, size), *rest) for system, users, *rest in each]
    return jax.tree.map(lambda *x: np.stack(x), *each)
