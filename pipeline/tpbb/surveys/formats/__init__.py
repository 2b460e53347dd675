"""A reader for each file format. Each returns a `SurveyTable` with the columns that were asked for.

`delimited` reads CSV and similar text, and `excel` reads workbooks. Both only split the file into
rows, and leave it to `surveys.rows` to find the table among them. `stata_spss` and `npy` read
formats that already have columns. `spaces` helps `delimited` with fields between spaces.
"""
