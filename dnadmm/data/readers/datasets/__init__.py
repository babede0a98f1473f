"""The columns of a file become a study's `Dataset` here.

selection       finds the columns that the study names
for_fitting     keeps the complete rows, and checks the levels and the targets
for_describing  keeps rows with missing values too, for a first table
classes         turns the labels of a target into classes
"""
