# The manual as a site: `mkdocs serve`, or `mkdocs build` to write it into site/.
site_name: walshcompile
use_directory_urls: false  # so that a built site also opens from the disk
exclude_docs: "*.py"
hooks:
  - docs/site_pages.py
watch:
  - README.md

theme:
  name: material
  font: false  # fetch nothing, since many laboratories' computers are offline
  features: [navigation.sections, content.code.copy, search.highlight]

extra_css: [site.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 2 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site_docstrings.py]
            force_inspection: true  # some classes get their arguments from a decorator
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }

nav:
  - Home: index.md
  - ideas.md
  - Tutorial: tutorial.md
  - Describing the experiment:
      - job-file.md
      - total-error.md
      - noise.md
      - lines.md
      - measuring.md
      - data-files.md
  - Gates and circuits:
      - optimal.md
      - gates.md
      - refit.md
      - design.md
      - circuits.md
      - sweep.md
  - Instruments:
      - targets.md
      - fpga.md
      - circuit-targets.md
      - upload.md
  - Python:
      - python.md
      - api/walshcompile.md
      - api/gates.md
      - api/lines.md
      - api/noise.md
      - backends.md
  - Background:
      - examples/index.md
      - physics.md
      - file-formats.md
      - performance.md
      - architecture.md
