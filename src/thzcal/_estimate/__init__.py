"""From readings to element responses, faults and sigma."""
