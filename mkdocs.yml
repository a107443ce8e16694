site_name: funcsurv
strict: true
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
nav:
  - Start here:
      - Overview: index.md
      - Tutorial: tutorial.md
      - choosing.md
  - Guides:
      - curves.md
      - devices.md
      - images.md
      - sampling.md
      - cox.md
      - competing.md
      - time.md
      - terms.md
      - pfr.md
      - cox-aalen.md
      - recurrent.md
      - where.md
      - validation.md
      - landmarks.md
      - paper.md
      - saving.md
      - recipes.md
  - Reference: [from-r.md, limits.md, methods.md, api.md, contributing.md]
  - Evidence: [evidence.md, reproduced.md, benchmarks.md]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            inherited_members: true
            filters: ["!^_"]
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 3
