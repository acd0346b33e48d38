"""Fits of the maximum of two planes, after Queiroz, Humes and Júdice."""
