"""A TBSS-style skeleton (Smith et al. 2006): what Prasad et al. compare their paths with."""
