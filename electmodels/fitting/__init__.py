"""Optimisers and their standard errors. They know nothing about elections. Private."""
