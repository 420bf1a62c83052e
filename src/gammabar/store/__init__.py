"""Results on disk.

`files.py` has paths, checksums, JSON and safe writing, and `tables.py` the CSV format.
`study_files.py` writes a study's objects and reads them back. The other modules keep the record
of how each result was made.
"""
