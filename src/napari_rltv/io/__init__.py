"""Readers, writers, calibration and settings files."""
