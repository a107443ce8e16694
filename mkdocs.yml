site_name: funcsurv
strict: true
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
nav:
  - Gallery: index.md
  - Tutorial: tutorial.md
  - Models: [cox.md, competing.md, pfr.md, cox-aalen.md, recurrent.md]
  - Prediction: [validation.md, landmarks.md]
  - Your data: [curves.md, terms.md, time.md, devices.md, working-with-curves.md, multilevel.md, sampling.md, files.md, images.md]
  - Your results: [where.md, recipes.md, paper.md, figures.md, saving.md, command-line.md]
  - Guidance: [choosing.md, from-r.md, limits.md]
  - Evidence: [methods.md, evidence.md, reproduced.md, benchmarks.md]
  - Reference: [api.md, contributing.md]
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
