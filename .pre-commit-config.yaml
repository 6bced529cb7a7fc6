# `make hooks` installs these. They use the project's own environment, so the versions are CI's.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff and mypy
        entry: make lint
        language: system
        types_or: [python, pyi]
        pass_filenames: false
      - id: no-recordings
        name: no recordings
        entry: Recordings are outside data, and stay out of the project.
        language: fail
        files: (?i)\.(mat|edf|bdf|gdf|set|fdt|eeg|fif|cnt|xdf)$
