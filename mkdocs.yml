site_name: pwageom
site_description: Piecewise-affine geometry and checked regions of attraction
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warnings: false
            show_source: false
            show_root_heading: true
validation:
  anchors: warn
nav:
  - Start:
      - Tutorial: index.md
      - Which command?: questions.md
      - Gallery: gallery.md
      - Built-in examples: examples.md
  - Your system:
      - Your own system: systems.md
      - Equations: equations.md
      - Model files: model-files.md
      - Explicit MPC: mpc.md
  - Certifying:
      - Basins: basins.md
      - The loop as it really runs: loops.md
      - Cores and clusters: clusters.md
      - When the set is small: troubleshooting.md
  - Research:
      - Geometry queries: geometry.md
      - How the search works: strategies.md
      - How each set grows: growing.md
      - Replacing parts: parts.md
      - Extending: extending.md
  - Proofs:
      - What a certificate proves: proofs.md
      - Why a mesh is true: meshes.md
      - Why an ellipsoid is true: ellipsoids.md
      - Why a polynomial's set is true: polynomials.md
      - Why a polytope is true: polytopes.md
      - Why a basin is true: tubes.md
      - Why a real loop's basin is true: loop-proofs.md
      - Where we differ from the paper: paper.md
  - Reference:
      - Command line: commands.md
      - File formats: formats.md
      - Limits on size: limits.md
      - API reference: api.md
      - Architecture: architecture.md
      - Benchmarks: benchmarks.md
