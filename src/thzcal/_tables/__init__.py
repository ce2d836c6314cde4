"""From responses to settings."""
