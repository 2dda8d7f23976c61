"""Recipes beyond the papers."""
