site_name: cmpsowv-jax
site_description: Constrained global optimization in JAX
# So that the built site can be read from disk, without a server.
use_directory_urls: false
exclude_docs: |
  /site/*
  !/site/style.css
hooks: [docs/site/repository_links.py]
extra_css: [site/style.css]
watch: [README.md, cmpsowv_jax, problems]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /repository/

nav:
  - Home: index.md
  - Main uses:
      - batches.md
      - engineering.md
      - hyperparameters.md
  - Guides:
      - stating-a-problem.md
      - watching.md
      - settings.md
      - real-models.md
      - fronts.md
      - optima.md
      - tracking.md
      - gradients.md
      - scipy.md
      - ask-tell.md
      - checkpoints.md
      - compiling.md
      - command.md
      - studies.md
      - reports.md
      - problems.md
  - API reference:
      - All names: api.md
      - Basic:
          - api/stating-a-problem.md
          - api/solving.md
          - api/results.md
          - api/several-points.md
          - api/plain-python.md
          - api/problem-collection.md
      - Advanced:
          - api/batches-and-gradients.md
          - api/steps-and-checkpoints.md
          - api/studies.md
          - api/reports.md
  - Background:
      - algorithm.md
      - accuracy.md
      - performance.md
      - architecture.md

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 2

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., problems]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false # tests/docs checks the names.
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
