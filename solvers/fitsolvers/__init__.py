"""The algorithms behind fitmodels: arrays in, a named result out."""
