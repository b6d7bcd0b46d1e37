"""The steps of `fit`, which docs/architecture.md lists in order.

Each is a function that returns a value, and changes nothing that it is given.
"""
