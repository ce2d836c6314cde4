"""The two ways in which a job ends without a verdict."""


class InputError(ValueError):
    """A file, option or value cannot be used. The message names the place and the mend."""


class BenchFault(RuntimeError):
    """The bench failed, which says nothing about the unit under test."""
