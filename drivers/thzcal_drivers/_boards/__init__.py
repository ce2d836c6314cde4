"""Phase-shifter control boards."""
