"""The cells of CSV files and workbooks, and the names, numbers and times in them."""
