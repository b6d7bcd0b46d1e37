"""A model described as data: network, likelihood, prior layout and training rows."""
