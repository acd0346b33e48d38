"""How sure a fit's parameters are."""
