"""Pictures of fits, on matplotlib."""
