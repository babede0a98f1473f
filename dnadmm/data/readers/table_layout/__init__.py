"""Text files and sheets hold more than data. These modules find out which of their rows are what.

`layout` judges the first rows, and says where the data starts and what the columns are called:

    comments            leaves out the lines at the top that start with #
    sample              tells words from numbers in the first rows, and so titles from data
    header              finds the header, and the line at which the data starts
    header_evidence     decides whether one row holds names, units or data
    multirow_header     joins a header of several rows into one name for each column

`body` then goes through all the rows below the header, and yields those that are data:

    repeated_headings   finds the headers that joined files repeat
    footer              finds the remarks below the table
    summary_search      gathers the labels and numbers by which `summary_rows` finds totals and means
    summary_labels      knows the words for such rows, and `summary_arithmetic` checks their numbers
"""
