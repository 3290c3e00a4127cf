site_name: xpolfit
theme: readthedocs
strict: true
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/docstrings.py]
            docstring_style: null
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            separate_signature: true
            merge_init_into_class: true
            line_length: 90
nav:
  - Install: index.md
  - A steady point source: point-source.md
  - A joint fit: joint.md
  - Fitting: fitting.md
  - Starting values: starting-values.md
  - Your own IXPE data: ixpe-data.md
  - Time, phase and bands: time.md
  - Fields, maps and regions: maps.md
  - Spectra: spectra.md
  - Scattering polarimeters: scattering.md
  - Coming from Xspec: xspec.md
  - Components: components.md
  - Posteriors: posteriors.md
  - Figures: figures.md
  - Tables for a paper: paper.md
  - Method: method.md
  - The paper's estimators: estimators.md
  - Validation: validation.md
  - Performance: performance.md
  - Python: python.md
  - Commands and formats: reference.md
  - Limits: limits.md
  - Architecture: architecture.md
