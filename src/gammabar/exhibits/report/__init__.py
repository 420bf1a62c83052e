"""One self-contained page with every result."""
