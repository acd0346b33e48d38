"""A user's function as a tape of operations, and its ranges by interval arithmetic."""
