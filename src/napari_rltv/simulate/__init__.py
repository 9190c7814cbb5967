"""Phantoms, blur and noise, and scores against a truth."""
