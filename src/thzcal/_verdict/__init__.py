"""From a beam's weights to a loss, its uncertainty and a verdict."""
