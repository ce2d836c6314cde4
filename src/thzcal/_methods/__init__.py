"""The ways of measuring: from readings to each element's responses."""
