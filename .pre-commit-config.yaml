# The hooks use the tools in .venv, which `make lint` installs, so they agree with CI and fetch nothing.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, markdown]
      - id: imports
        name: imports run one way
        entry: .venv/bin/lint-imports
        language: system
        types: [python]
        pass_filenames: false
      - id: tables
        name: generated tables are current
        entry: .venv/bin/python -m docs.generate
        language: system
        files: \.(py|md|json|toml)$
        pass_filenames: false
