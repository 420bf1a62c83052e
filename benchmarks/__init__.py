"""Speed, memory and accuracy, each beside its baseline. docs/validation.md has the results."""
