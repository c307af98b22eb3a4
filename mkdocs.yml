site_name: psihhl_pl
site_description: HHL, Psi-HHL and other quantum linear solvers for PennyLane
use_directory_urls: false  # so that the site also opens from a folder
exclude_docs: |
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]

theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: {warnings: false, returns_named_value: false, returns_multiple_items: false}
            extensions: ["docs/hooks.py:FenceDoctests"]
            filters: ["!^_", "!^compute_", "!^tree_"]
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - index.md
      - how-it-works.md
      - choosing.md
      - glossary.md
  - Notebooks:
      - tutorials/1-from-hhl-to-psi-hhl.md
      - tutorials/2-tuning.md
      - tutorials/3-your-own-matrix.md
      - tutorials/4-a-molecule.md
      - tutorials/5-your-qnode-and-hardware.md
      - tutorials/6-which-solver-is-cheapest.md
      - tutorials/7-differentiating-through-the-solver.md
      - tutorials/8-the-heat-equation.md
      - tutorials/9-a-real-problem.md
  - Guides:
      - files.md
      - error-budget.md
      - qsvt-and-filter.md
      - operators.md
      - equations.md
      - cost.md
      - large-systems.md
      - gradients.md
      - qnodes.md
      - hardware.md
      - devices.md
      - openqasm.md
      - sweeps.md
      - chemistry.md
      - own-method.md
  - Reference:
      - api.md
      - command-line.md
      - conventions.md
      - limits.md
  - Background:
      - paper.md
      - performance.md
      - architecture.md
