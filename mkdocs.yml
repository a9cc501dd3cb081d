site_name: eos-ssd
site_description: Service system design with economies of scale
use_directory_urls: false # so that the site also works from the file system
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
extra_css: [style.css]
hooks: [scripts/docs_hooks.py]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            show_signature_annotations: true
            filters: ["!^_"]
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/clinics.md
      - tutorials/algorithm.md
      - tutorials/validate.md
      - tutorials/heuristic.md
      - tutorials/extend.md
      - tutorials/planning.md
      - tutorials/study.md
  - Reference:
      - model.md
      - bounds.md
      - paper.md
      - paper-study.md
      - methods.md
      - checks.md
      - formats.md
      - studies.md
      - cli.md
      - api.md
      - performance.md
      - architecture.md
