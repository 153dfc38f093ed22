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
  - Your study:
      - RNA-seq counts: rna-seq.md
      - Arrays and proteomics: arrays.md
      - Copy number: loci.md
      - A cluster: clusters.md
      - Designs: designs.md
  - Choosing a test:
      - Which test: choosing.md
      - Sets that stand out: enrichment.md
      - Small studies: small-studies.md
      - Calibration: calibration.md
  - Reference:
      - Input formats: input-formats.md
      - Preparing data: preparation.md
      - Results: results.md
      - Plots and reports: plots-and-reports.md
      - Copy-number segments: segments.md
      - Simulation: simulation.md
      - API: api.md
      - From R: from-r.md
      - Store format: store-format.md
      - Architecture: architecture.md
  - The papers' tests:
      - Chen and Qin: chen-qin.md
      - Chang et al.: chang.md
      - Gregory et al.: gregory.md
      - Guo, Song and Cui: guo.md
      - Comparison tests: comparison-tests.md
  - Evidence:
      - Validation: validation.md
      - Performance: performance.md
