"""The cells of a table become columns of numbers or of levels here.

table_source    reads the columns of a `CellTable`, with the help of the other modules
notation        parses numbers with either decimal mark
markers         lists what programs write in a cell that has no value
codes           says which cells of a column are missing or recoded, given the options
advice          words the error for text in a column of numbers
levels          collects the levels of a categorical column
standard_names  gives one name to a level that sites write in different ways
dates           recognises dates that are written as text
fingerprints    gives a cell the same number in every format, so that rows can be recognised
"""
