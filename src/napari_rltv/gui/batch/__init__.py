"""The Batch widget: a folder in, a folder out."""
