"""The one exception that bad input raises."""


class InputError(ValueError):
    """A file, setting or argument that mecjax cannot use. The message names the cause."""
