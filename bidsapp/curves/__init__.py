"""Elastic shape analysis of open curves (Prasad et al. 2014, eqs. 9 to 19)."""
