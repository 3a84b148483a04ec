site_name: skdensity
site_description: Estimators for scikit-learn that rest on convex optimisation
exclude_docs: |
  /render.py
  /typeset.py
  __pycache__/
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences
  - toc: { permalink: true }
extra_css: [site.css]
hooks: [docs/typeset.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: false
            show_root_heading: true
            show_source: false
nav:
  - Overview: index.md
  - Main jobs:
      - density.md
      - lifetimes.md
      - regression.md
      - tables.md
      - synthetic.md
      - empirical-bayes.md
      - bayes-recipes.md
      - ngca.md
  - Other estimators:
      - npmle.md
      - shrinkage.md
      - joint.md
      - intensity.md
  - Using them:
      - model-selection.md
      - uncertainty.md
      - input.md
      - plotting.md
      - solvers.md
      - large-data.md
      - migration.md
  - Benchmarks:
      - Overview: benchmarks.md
      - Densities of a column: benchmarks/density.md
      - Distributions of a target: benchmarks/regression.md
      - Tables: benchmarks/table.md
      - Empirical Bayes: benchmarks/bayes.md
      - The NPMLE: benchmarks/npmle.md
      - NGCA: benchmarks/ngca.md
      - The bootstrap: benchmarks/bootstrap.md
      - Memory, and other packages' calls: benchmarks/manual.md
  - The project:
      - architecture.md
  - API reference:
      - api/polynomial.md
      - api/regression.md
      - api/auto-density.md
      - api/empirical-bayes.md
      - api/ngca.md
      - api/npmle.md
      - api/shrinkage.md
      - api/bootstrap.md
      - api/plotting.md
      - api/datasets.md
      - api/exceptions.md
