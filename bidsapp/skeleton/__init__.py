"""A skeleton as in tract-based spatial statistics, or TBSS (Smith et al. 2006).

Prasad et al. compare their paths with it.
"""
