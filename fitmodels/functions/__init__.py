"""Fitted functions. They evaluate with numpy alone."""
