"""Records of how each result was made, and their verification."""
