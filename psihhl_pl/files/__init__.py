"""Readers and writers. Arrays in, arrays out; nothing quantum."""
