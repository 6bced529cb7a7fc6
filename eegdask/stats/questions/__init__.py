"""What studies share that answer a few questions, and judge what could explain each answer."""
