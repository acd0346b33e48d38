"""The nearest non-negative function with given moments (Qi, sections 4.1 and 4.4)."""
