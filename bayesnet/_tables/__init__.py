"""From tables as users have them to matrices of numbers."""
