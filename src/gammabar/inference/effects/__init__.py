"""Effects that may differ between units: averages, ratios and counts of attributable events."""
