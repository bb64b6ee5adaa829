"""Results, and how they are saved and handed to ArviZ. Private."""
