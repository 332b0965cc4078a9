site_name: jaxres
site_description: Find how to operate a system of dams, and compare optimisers on that job
# Pages are plain files, so that the site can be opened from a folder.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

extra_css: [site.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # Two packages are installed inside jaxres from folders beside it.
            extensions: [docs/api/installed.py]
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            heading_level: 3
            members: false
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

exclude_docs: "*.py"

nav:
  - index.md
  - Your dams:
      - your-system.md
      - report.md
      - networks.md
      - operation.md
      - rules.md
      - futures.md
      - fronts.md
      - solving.md
  - Research:
      - paper.md
      - tuning.md
      - python.md
      - notebooks.md
      - learning.md
      - own-physics.md
      - environment.md
      - gpus.md
      - clusters.md
      - results.md
      - papers.md
  - Look up:
      - problem-file.md
      - files.md
      - commands.md
      - Optimisers:
          - algorithms.md
          - algorithms/abc.md
          - algorithms/cfo.md
          - algorithms/cma-es.md
          - algorithms/css.md
          - algorithms/de.md
          - algorithms/decomposition.md
          - algorithms/depso.md
          - algorithms/ga.md
          - algorithms/gradient.md
          - algorithms/hs.md
          - algorithms/l-shade.md
          - algorithms/mmas.md
          - algorithms/nsga.md
          - algorithms/pso.md
          - algorithms/stretches.md
          - algorithms/water-cycle.md
      - Python reference:
          - api/jaxres.md
          - api/policies.md
          - api/report.md
          - api/model.md
          - api/surrogates.md
          - api/algorithms.md
      - upgrading.md
      - architecture.md
