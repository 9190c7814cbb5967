"""Point spread functions: models, beads, denoising, resampling and measurement."""
