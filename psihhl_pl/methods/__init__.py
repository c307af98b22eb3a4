"""The methods, one in each file, and the code that turns a method and a problem into circuits and a formula."""
