"""Readers of radar formats. Each gives ``RawSweep`` records, which ``io.gate`` checks."""
