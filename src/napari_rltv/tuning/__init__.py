"""Noise and background, λ rules, stopping rules and the hold-out search."""
