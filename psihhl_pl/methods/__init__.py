"""The methods, one file each, and what turns a method and a problem into experiments and a formula."""
