"""Users' tables, dates and units. Nothing here knows of reservoirs.

A file goes through six stages, and each either settles its question or refuses:

cells/       1. bytes    `encodings` finds their text
             2. cells    `delimited` or `workbooks` makes a sheet; `numbers` and `spellings` say
                         what each cell is
structure/   3. layout   `layout` finds the rows of data, `aligned` cuts text by position, and
                         `grids` finds a grid
             4. columns  `header` names them, and `columns` and `roles` say which hold dates, units
                         and values
records/     5. record   `dating` and `dates` say when each row is, `missing` which have no value,
                         and `statements` what the file says of the unit
resampling/  6. periods  `spacing` says how long each row lasts, `typical` repeats a year, `flaws`
                         and `filling` deal with gaps, and `periods` gathers the values

`files` gives a `Table`, which gives a `Record`, which `periods` lays on periods. `keys` is what a
user can say in place of any guess.
"""
