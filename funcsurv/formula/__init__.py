"""Internal: formulas to design matrices, and their replay on new data. The only importer of patsy."""
