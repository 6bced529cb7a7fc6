"""Whose recording each is: its subject, its group and its participant columns."""
