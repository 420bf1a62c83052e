"""Tests that allow for having looked at several outcomes, or at several groups."""
