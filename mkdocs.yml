site_name: swarm-env
site_description: A PettingZoo environment for drone swarms that spread evenly along closed 3D curves
strict: true
# The site opens from the disk, and asks the network for nothing.
use_directory_urls: false
exclude_docs: |
  /generate/
  /site/*
  !/site/style.css
hooks: [docs/site/hooks.py]
extra_css: [site/style.css]
watch: [README.md, CONTRIBUTING.md]

nav:
  - Home: index.md
  - tutorial.md
  - Simulate:
      - environment.md
      - scenarios.md
      - backends.md
      - controllers.md
      - radio.md
      - formats.md
  - Learn and compare:
      - views.md
      - learning.md
      - benchmarks.md
      - labs.md
  - Fly:
      - flying.md
      - shield.md
      - software-drones.md
  - Results:
      - paper.md
  - Reference:
      - keys.md
      - commands.md
      - api.md
  - Extend:
      - architecture.md
      - contributing.md

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.escapeall
  - toc:
      permalink: true
      toc_depth: 3
      # Anchors as on the usual git hosts, so that one link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., controllers]
          options:
            allow_inspection: false
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {returns_named_value: false, returns_multiple_items: false}
            filters: ["!^_", "^__call__$", "!^(embedding|loop)$"]
            inherited_members: [scenario, render_mode, max_cycles, render, state, close]
            show_attribute_values: false
