"""Speed, memory and accuracy, each beside its baseline. docs/performance.md has the results."""
