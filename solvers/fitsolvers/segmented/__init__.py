"""Broken lines with free breakpoints."""
