"""Finding the cells of a table in a CSV, TSV or xlsx file."""
