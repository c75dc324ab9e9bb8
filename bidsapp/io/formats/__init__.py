"""One module for each file format: NIfTI, gradient tables, tractograms, genotypes and so on."""
