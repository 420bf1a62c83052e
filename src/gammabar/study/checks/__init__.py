"""Checks for signs that a table is not what its config takes it for.

registry       the list of checks, and running them
suspicion      what a check is given, and what it reports
cell_values    codes, labels and dates that would be misread
unit_identity  repeated rows or people, and faulty ids in a given match
non_data_rows  extra header rows, totals and averages

To add a check, write `check_NAME`, and list NAME in `registry.CHECKS`, in `SuspicionName` among
the options, and in docs/reference/data.md. Users silence it with `confirmed: [NAME]`.
"""
