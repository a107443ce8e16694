"""A mend to pandas' SAS reader. It rests on private names, so only SAS files import it."""

from pandas.io.sas.sas7bdat import SAS7BDATReader


class SasReader(SAS7BDATReader):
    """ReadStat (R's haven) understates the size of the block of names, so that pandas cuts off the last ones."""

    def _process_columntext_subheader(self, offset: int, length: int) -> None:
        super()._process_columntext_subheader(offset, length)
        self.column_names_raw[-1] = self._read_bytes(offset + self._int_length, length - self._int_length)


# Newer pandas dispatches through a table of the base class's functions, which would skip the override.
SasReader._subheader_processors = [  # noqa: SLF001
    each and getattr(SasReader, each.__name__) for each in getattr(SAS7BDATReader, "_subheader_processors", [])
]
