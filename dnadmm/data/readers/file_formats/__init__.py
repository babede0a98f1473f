"""The file formats. Each is read into a `CellTable`, except LIBSVM, which is a `ColumnSource` itself.

detection       recognises a file's format, and opens it
text            finds the encoding of a text file, and yields its lines as UTF-8
delimited       reads CSV and its relatives
libsvm          reads LIBSVM's sparse rows
excel           reads a sheet of a workbook, with `workbook_xml` for what the library does not tell
parquet         reads Parquet
statistical     reads SAS, SPSS and Stata: `stat_packages` decodes them, and `calendars` their dates
typed_columns   makes a table of columns that come with types, as those of the last two do
"""
