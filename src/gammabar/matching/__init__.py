"""Dose transformations, distances, optimal pairs and balance. No outcome enters here."""
