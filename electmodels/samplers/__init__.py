"""BlackJAX-style samplers. They know nothing about elections."""
