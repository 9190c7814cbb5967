"""The PSF widget, and the optics form that other widgets embed."""
