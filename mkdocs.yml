# The manual as a site: `mkdocs serve`, or `mkdocs build` to write it into site/.
site_name: walshcompile
use_directory_urls: false  # so that a built site also opens from the disk
exclude_docs: "*.py"
hooks:
  - docs/site_pages.py
watch:
  - README.md

# This theme ships with MkDocs. It fetches nothing, since many laboratories' computers are offline.
theme:
  name: readthedocs
  highlightjs: false  # which would come from the web; Pygments colours the code instead
  navigation_depth: 2

extra_css: [site.css, pygments.css]  # docs/site_pages.py makes the second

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
  - "Learning: start here":
      - 1. The ideas: ideas.md
      - 2. Tutorial: tutorial.md
      - 3. The total error: total-error.md
  - How to:
      - Find the best gate: optimal.md
      - Design an ideal gate: design.md
      - Measure your hardware: measuring.md
      - Refit a gate: refit.md
      - Play circuits: circuits.md
      - Calibrate on the qubit: calibration.md
      - Measure the noise: spectroscopy.md
      - Play in your own software: stacks.md
      - Sweep a job: sweep.md
      - Upload a build: upload.md
      - Add a backend: backends.md
      - Work from Python: python.md
  - Reference:
      - job-file.md
      - qubit.md
      - gates.md
      - noise.md
      - lines.md
      - data-files.md
      - targets.md
      - fpga.md
      - circuit-targets.md
      - physics.md
      - file-formats.md
      - performance.md
      - examples/index.md
      - api/walshcompile.md
      - api/gates.md
      - api/lines.md
      - api/noise.md
  - For maintainers:
      - architecture.md
      - methods.md
