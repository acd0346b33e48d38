"""Design matrices, and the dense and banded solves that the families share."""
