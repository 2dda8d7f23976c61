"""Protocols, scores and plots."""
