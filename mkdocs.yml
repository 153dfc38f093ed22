site_name: hdxr
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
markdown_extensions:
  - tables
  - fenced_code
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Getting started: index.md
  - Choosing a test: choosing.md
  - Tests:
      - Calibration: calibration.md
      - Small studies: small-studies.md
      - Sets that stand out: enrichment.md
      - Chen and Qin: chen-qin.md
      - Chang et al.: chang.md
      - Gregory et al.: gregory.md
      - Guo, Song and Cui: guo.md
      - Comparison tests: comparison-tests.md
  - Studies:
      - Input formats: input-formats.md
      - Preparing data: preparation.md
      - Copy-number loci: loci.md
      - Copy-number segments: segments.md
      - Results: results.md
      - Plots and reports: plots-and-reports.md
      - Clusters: clusters.md
      - Simulation: simulation.md
  - Evidence:
      - Validation: validation.md
      - Performance: performance.md
  - Reference:
      - API: api.md
      - From R: from-r.md
      - Store format: store-format.md
      - Architecture: architecture.md
