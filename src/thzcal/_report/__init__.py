"""Views of a result, for people and for firmware."""
