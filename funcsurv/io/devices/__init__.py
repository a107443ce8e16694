"""Devices' exports, recognised by their content."""

from funcsurv.io.devices.export import Export, ExportOptions, Layout
from funcsurv.io.devices.recordings import decimal_of, read_recording, read_table, recognise, with_integers

__all__ = [
    "Export",
    "ExportOptions",
    "Layout",
    "decimal_of",
    "read_recording",
    "read_table",
    "recognise",
    "with_integers",
]
