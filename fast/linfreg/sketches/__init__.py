"""The four sketches of Algorithm 5. Each is drawn from the seed when it is needed."""
