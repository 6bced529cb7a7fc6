"""Tests over subjects of how often patterns occur."""
