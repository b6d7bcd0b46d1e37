"""Judging the model, as opposed to the chains: do its predictions for left-out rows hold?

Each likelihood calibrates and checks itself with these tools.
"""
