"""Tests between nested models, and their corrections."""
