# Build with `bash .ci/docs`, or preview with `mkdocs serve`. Both need the extra "docs".
site_name: netrisk
site_description: Systemic risk in insurance networks, and rare-event simulation with heavy tails
copyright: The netrisk contributors, under the MIT licence
strict: true
use_directory_urls: false  # The pages then open from a folder, with no server.
exclude_docs: hooks/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
  palette:
    primary: blue grey

extra_css: [wide.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

hooks:
  - docs/hooks/reference.py
  - docs/hooks/gallery.py
  - docs/hooks/repository.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              ignore_init_summary: true
              warn_missing_types: false
            extensions: [dataclasses, docs/hooks/docstrings.py]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - index.md
      - tutorial.md
      - glossary.md
      - Changelog: changelog.md
  - Models:
      - model.md
      - contracts.md
      - estates.md
      - laws.md
      - loss-tables.md
      - data.md
      - files.md
      - spreadsheets.md
      - oed.md
  - Questions:
      - scenarios.md
      - decisions.md
      - sample.md
      - year.md
      - programmes.md
      - supervision.md
      - links.md
      - report.md
      - pictures.md
      - cli.md
      - sampling.md
  - Other problems:
      - sums.md
      - credit.md
      - jumps.md
      - queues.md
      - paths.md
      - clearing.md
  - Gallery:  # hooks/gallery.py adds a page for each example.
      - gallery.md
  - Reference:  # hooks/reference.py adds a page for each section of api.md.
      - api.md
  - Behind the numbers:
      - method.md
      - Benchmarks:  # hooks/repository.py adds the pages in benchmarks/.
          - benchmarks.md
      - code.md
      - Contributing: contributing.md
