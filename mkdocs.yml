site_name: farenv
site_description: Learn and optimise fluid antenna links, with a relay or without
use_directory_urls: false # so that site/index.html opens from the disk

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

nav:
  - index.md
  - tutorial.md
  - Guides:
      - guides/downlink.md
      - guides/agent.md
      - guides/optimiser.md
      - guides/objective.md
      - guides/backpropagation.md
      - guides/channel.md
      - guides/observation.md
      - guides/matlab.md
      - guides/cluster.md
  - The system:
      - model.md
      - links.md
      - symbols.md
      - files.md
      - estimates.md
      - tracking.md
  - Methods:
      - methods.md
      - environment.md
      - learning.md
      - beamformers.md
      - algorithms.md
      - fast.md
      - baselines.md
      - bound.md
  - Results:
      - studies.md
      - benchmarks.md
      - paper.md
      - departures.md
  - The code:
      - reference.md
      - equations.md
      - architecture.md
      - install.md

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true } # the hook turns its marks into MathML

extra_css: [assets/math.css]

hooks: [scripts/docs_hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false
