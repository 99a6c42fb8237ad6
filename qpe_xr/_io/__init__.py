"""Readers and writers. Every quirk of a file format ends here."""
