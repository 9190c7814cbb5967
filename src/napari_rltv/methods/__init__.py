"""The deconvolution algorithms: one file per family, one row each in `table`."""
