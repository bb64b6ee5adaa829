"""Recipes, the job runner and reports. Private."""
