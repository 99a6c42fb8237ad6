"""PPI, CMAX, CAPPI and PP, and the merging of radars."""
