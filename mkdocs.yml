site_name: dro-edl-gym
site_description: Find out whether a driving controller stays safe when its perception is wrong.
strict: true
use_directory_urls: false  # so that the site opens from disk

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

nav:
  - Overview: index.md
  - Tutorial: tutorial.md
  - How-to:
      - how-to/own-controller.md
      - how-to/stress.md
      - how-to/compare.md
      - how-to/long-runs.md
      - how-to/scenarios.md
      - how-to/commonroad.md
      - how-to/policies.md
      - how-to/own-perception.md
      - how-to/recorded-data.md
      - how-to/carla.md
  - Method:
      - method/architecture.md
      - method/safety-rules.md
      - method/mpc.md
      - method/shield.md
      - method/perception.md
      - method/tracking.md
      - method/surrogate.md
      - method/simulator.md
      - method/conditions.md
      - method/stress.md
      - method/departures.md
  - Reference:
      - reference/environment.md
      - reference/controllers.md
      - reference/commands.md
      - reference/scenario-files.md
      - reference/metrics.md
      - reference/files.md
      - reference/api.md
      - reference/glossary.md
  - Benchmarks:
      - Overview: benchmarks/index.md
      - benchmarks/stress.md
      - benchmarks/paper.md
      - benchmarks/traffic.md
      - benchmarks/policies.md
      - benchmarks/surrogate.md
      - benchmarks/planner.md
      - benchmarks/perception.md
      - benchmarks/tracking.md
      - benchmarks/real-drives.md
      - benchmarks/speed.md
  - Contributing: source/CONTRIBUTING.md

not_in_nav: /source/
exclude_docs: |
  /site_hooks.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

extra_css: [site.css]
hooks: [docs/site_hooks.py]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., controllers, perception]
          options:
            preload_modules: [dro_edl_perception, dro_edl_controllers]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            show_signature_annotations: true
            docstring_section_style: list
            filters: ["!^_"]
