site_name: napari-cohret
site_description: Phase and coherence from focal stacks, diffraction patterns and holograms
use_directory_urls: false  # the built pages open from the disk, with no server

theme:
  name: readthedocs
  highlightjs: false

extra_css: [tables.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start:
      - First reconstruction: index.md
      - choosing.md
      - recording.md
      - conventions.md
  - Use:
      - napari.md
      - command-line.md
      - scripting.md
      - series.md
      - measuring.md
      - simulator.md
  - Methods:
      - methods/focal-stacks.md
      - methods/nonlinear.md
      - methods/planning.md
      - methods/holography.md
      - methods/diffraction.md
      - methods/sparse.md
      - methods/coherence.md
  - Reference:
      - settings.md
      - formats.md
      - versions.md
      - figures.md
  - Develop:
      - architecture.md
      - contributing.md
