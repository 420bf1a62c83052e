"""Where files live, and how results are written and read back."""
