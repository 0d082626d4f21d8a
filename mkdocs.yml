site_name: sosmom
site_description: Global polynomial optimisation by moments and sums of squares
use_directory_urls: false  # so that the built pages can be read from the disk
exclude_docs: /tools/
theme:
  name: readthedocs
  highlightjs: false  # Pygments colours the code; the pages load nothing from the network
  navigation_depth: 2
extra_css: [style.css]
hooks: [docs/tools/mathml.py]

nav:
  - index.md
  - Guide:
      - tutorial.md
      - modelling.md
      - algebraic.md
      - results.md
      - certificates.md
      - branching.md
      - large.md
      - solvers.md
      - programs.md
      - plots.md
  - Reference:
      - formats.md
      - cli.md
      - api.md
      - translating.md
  - Background:
      - mathematics.md
      - benchmarks.md
      - architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            inherited_members: true
            merge_init_into_class: false
            members_order: source
            docstring_options: {warn_unknown_params: false}  # solve takes **options
            docstring_section_style: list
            filters: ["!^_", "!^(array_type|numpy_functions|each|gather|real_parts|entries|broadcast|apply_ufunc|key|flipped|vacuous|problem)$"]
