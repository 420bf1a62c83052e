"""Users' tables in memory, with each cell's spelling, file and line kept for error messages.

raw_table    `RawTable`, the columns read from one source
column       `Column`, and its views as numbers, labels and ids
cells        text to numbers, amounts and missing values
dates        text to days
names        comparing names, and quoting them in expressions and configs
expressions  the formulas of `filter` and `derive`
"""
