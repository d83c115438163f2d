site_name: jaxboot
site_description: Fast resampling inference for censored and truncated lifetimes, in JAX
use_directory_urls: false  # so that the site also opens from a folder
strict: true
exclude_docs: tools/
hooks: [docs/tools/generated.py]
watch: [README.md, CONTRIBUTING.md, jaxboot, notebooks]
validation:
  anchors: warn
  omitted_files: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/tools/docstrings.py]
            filters: ["!^_", "!^tree_"]
            heading_level: 1
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_options: { warnings: false }

nav:
  - Home: index.md
  - Guide: guide.md
  - Worked examples:
      - A clinical trial: examples/trial.md
      - A reliability test: examples/reliability.md
      - A power study: examples/power.md
  - Topics:
      - Kinds of data: data.md
      - Groups and tests: groups.md
      - Regression: regression.md
      - Which interval should I use?: intervals.md
      - Plots: plots.md
      - The command: command.md
      - Simulating lifetimes: simulating.md
      - Simulation studies: studies.md
      - Designing trials: trials.md
      - Gradients: gradients.md
      - Coming from other tools: migrating.md
  - Notebooks: []
  - The interface at a glance: reference.md
  - API: []
  - Evidence:
      - Methods: methods.md
      - The study of error rates: levels.md
      - Performance: performance.md
      - The papers' simulations:
          - Summary: papers.md
          - papers/efron.md
          - papers/steinbach.md
          - papers/nair.md
          - papers/hutson.md
          - papers/arasan.md
  - Development:
      - Architecture: architecture.md
      - Contributing: contributing.md
