"""The installed version, for results and reports to record."""

from importlib.metadata import version

VERSION = version("napari-rltv")
