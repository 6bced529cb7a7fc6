"""What the studies of a derived series share: selection, tests, page and figures."""
