"""Download users' files and read them into tables of columns.

read_sources    start here: a file, stack or join to a `RawTable`, and on to a study's cohort
opening         unpacking, and telling a file's format and encoding
csv_excel, sas_stata_spss, r_files, parquet
                the formats
cell_grid       finding the header and the data among the cells of a CSV file or a worksheet
downloads       fetching a file, checked by its sha256
starter         the config that `gammabar init` writes
"""
