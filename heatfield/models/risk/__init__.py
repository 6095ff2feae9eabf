"""Heat risk from g-and-h fits: tails, spells, the seasonal cycle and the bootstrap."""
