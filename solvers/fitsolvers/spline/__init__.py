"""Convex interpolation and smoothing with the least ∫ f′′², after Qi."""
