site_name: explorer
site_description: Parametric optimization and design-space exploration for mechanical engineers
use_directory_urls: false # so that the site opens from a folder, with no server
theme:
  name: material
  font: false # no request to a font service
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false }
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            # The last four serve the analyses, and are no part of the public interface.
            filters: ["!^_", "!^(size|size_count|length_inputs|from_normal)$"]
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - tutorial.md
  - slow_solvers.md
  - coming_from.md
  - Guides:
      - studies.md
      - exploring.md
      - optimization.md
      - sensitivity.md
      - reliability.md
      - surrogates.md
      - external_solvers.md
      - checkpoints.md
      - clusters.md
      - results.md
      - reports.md
      - spreadsheets.md
      - cli.md
  - Built-in models:
      - models/cam_plate.md
      - models/belt_splice.md
      - models/belt_drive.md
      - models/spiral_cleaner.md
      - models/rope_splice.md
      - models/conveyor_line.md
  - reference.md
  - performance.md
  - Methods:
      - methods/optimization.md
      - methods/surrogate_search.md
      - methods/sensitivity.md
      - methods/reliability.md
      - methods/reports.md
      - methods/tables.md
      - methods/models.md
  - architecture.md
