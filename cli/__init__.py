"""The dftcodes command line."""
