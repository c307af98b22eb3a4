"""The function `sweep`, and the table and the file that it writes."""
