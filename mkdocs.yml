site_name: xpolfit
theme: readthedocs
strict: true
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Install: index.md
  - Fitting: fitting.md
  - Your own IXPE data: ixpe-data.md
  - Time, phase and bands: time.md
  - Coming from Xspec: xspec.md
  - Components: components.md
  - Posteriors: posteriors.md
  - Figures: figures.md
  - Method: method.md
  - Validation: validation.md
  - Performance: performance.md
  - Reference: reference.md
  - Limits: limits.md
  - Architecture: architecture.md
