"""The napari widgets. Nothing else imports napari or Qt."""
