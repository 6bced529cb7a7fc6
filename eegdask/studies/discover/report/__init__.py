"""The page and the figures of the discover study."""
