site_name: pyomo-rcf
site_description: Reduced cost fixing for Pyomo, with picked duals
theme:
  name: material
  font: false
nav:
  - Start: index.md
  - solver.md
  - questions.md
  - backends.md
  - reference.md
  - nothing-fixed.md
  - method.md
  - routes.md
  - probing.md
  - certificates.md
  - paper.md
  - benchmarks.md
  - instances.md
  - layout.md
exclude_docs: |
  hooks.py
  __pycache__/
hooks:
  - docs/hooks.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            filters: ["!^_"]
