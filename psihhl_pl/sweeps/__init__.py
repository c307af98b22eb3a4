"""`sweep`, and the table and file that it writes."""
