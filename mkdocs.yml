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
hooks:
  - scripts/notebook_pages.py
nav:
  - Getting started: index.md
  - Worked studies:
      - Irradiated B cells: study-irradiation.md
      - An interferon time course: study-interferon.md
      - Oesophageal cancer: study-oesophagus.md
      - Notebooks:
          - notebooks/1-gene-sets.md
          - notebooks/2-copy-number.md
          - notebooks/3-groups-and-covariances.md
          - notebooks/4-cluster.md
          - notebooks/5-choosing-a-test.md
          - notebooks/6-rna-seq-counts.md
          - notebooks/7-proteins.md
          - notebooks/8-deseq2-table.md
  - Guides:
      - RNA-seq counts: rna-seq.md
      - Arrays and proteomics: arrays.md
      - Gene sets and scores: gene-sets.md
      - Designs: designs.md
      - A whole experiment: experiments.md
      - Copy number: loci.md
      - Choosing a test: choosing.md
      - Sets that stand out: enrichment.md
      - Small studies: small-studies.md
      - A cluster: clusters.md
  - Reference:
      - Glossary: glossary.md
      - Input formats: input-formats.md
      - Preparing data: preparation.md
      - Results: results.md
      - Plots and reports: plots-and-reports.md
      - Calibration: calibration.md
      - Copy-number tables and methods: copy-number-reference.md
      - Copy-number segments: segments.md
      - The papers' tests:
          - Chen and Qin: chen-qin.md
          - Chang et al.: chang.md
          - Gregory et al.: gregory.md
          - Guo, Song and Cui: guo.md
          - Comparison tests: comparison-tests.md
      - Evidence:
          - False rejections and power: measurements.md
          - Speed and memory: performance.md
          - The papers' tables: validation.md
          - Data sources: data-sources.md
      - For programmers:
          - API: api.md
          - Simulation: simulation.md
          - From R: from-r.md
          - Store format: store-format.md
          - Architecture: architecture.md
          - Adding a test: adding-a-test.md
