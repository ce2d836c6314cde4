"""The readers of all that describes an antenna: positions, a shared pattern, and own patterns."""

from thzcal._readers.element_pattern import read_pattern
from thzcal._readers.far_fields.ports import read_patterns
from thzcal._readers.positions import read_positions

__all__ = ["read_pattern", "read_patterns", "read_positions"]
