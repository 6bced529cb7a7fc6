"""The list of packages. pyproject.toml can find packages or rename one, but not both."""

from setuptools import find_namespace_packages, setup

found = find_namespace_packages(include=["eegdask", "eegdask.*"], exclude=["*.__pycache__"])
setup(packages=[*found, "eegdask.bundled"])
