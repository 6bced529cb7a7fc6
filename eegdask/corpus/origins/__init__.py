"""How a recording was made: what it states, its unit, and the frequencies that it still holds."""
