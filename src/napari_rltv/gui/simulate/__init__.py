"""The Simulate widget: images with a known truth, scores and the λ sweep."""
