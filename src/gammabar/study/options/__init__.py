"""The options of a study, declared and checked once for keywords and configs alike."""
