"""The readers and writers of users' files. They deal only in arrays and text, and hold nothing quantum."""
