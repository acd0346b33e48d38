"""Global minimisation of nonsmooth functions on a box, by cell-wise linear models."""
