site_name: Sojourn
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: "*.py"
validation:
  anchors: warn
  omitted_files: warn
hooks: [docs/site.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions: [pymdownx.highlight, pymdownx.superfences]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_options: { warnings: false }
            extensions: [docs/site.py]
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - index.md
  - Learn:
      - tutorial.md
      - models.md
      - examples/markets.md
      - examples/animals.md
      - examples/patients.md
      - examples/customers.md
      - examples/sensor.md
      - examples/network.md
      - hmmlearn.md
      - from-r.md
  - How to:
      - data-files.md
      - fitting.md
      - covariates.md
      - checking.md
      - plots.md
      - streaming.md
      - semi-markov.md
      - continuous-time.md
      - many-sequences.md
      - economics.md
      - symbol-chains.md
      - arrivals.md
      - switching.md
  - Reference:
      - reference.md
      - command-line.md
      - emissions.md
      - sojourn-laws.md
      - model-files.md
      - Interface: []  # docs/site.py fills it in
  - Internals:
      - formulas.md
      - performance.md
      - architecture.md
      - contributing.md
      - example-data.md
