"""Devices' exports, recognised by their content."""

from funcsurv.io.devices.export import Export, ExportOptions, Layout
from funcsurv.io.devices.recordings import as_plain_table, decimal_of, read_recording, read_table, recognise

__all__ = [
    "Export",
    "ExportOptions",
    "Layout",
    "as_plain_table",
    "decimal_of",
    "read_recording",
    "read_table",
    "recognise",
]
