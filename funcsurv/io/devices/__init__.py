"""Devices' exports, recognised by their content."""

from funcsurv.io.devices.export import Export, ExportOptions, Layout
from funcsurv.io.devices.recordings import read_recording, read_table, recognise

__all__ = ["Export", "ExportOptions", "Layout", "read_recording", "read_table", "recognise"]
