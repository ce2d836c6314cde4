"""What users ask for: one function per command."""
