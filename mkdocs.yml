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
nav:
  - Tutorial: index.md
  - Your own system: systems.md
  - Equations: equations.md
  - Model files: model-files.md
  - Basins: basins.md
  - The loop as it really runs: loops.md
  - Explicit MPC: mpc.md
  - Gallery: gallery.md
  - Geometry queries: geometry.md
  - Choosing strategies: strategies.md
  - Extending: extending.md
  - What a certificate proves: proofs.md
  - Why an ellipsoid is true: ellipsoids.md
  - Why a polytope is true: polytopes.md
  - Why a basin is true: tubes.md
  - Why a real loop's basin is true: loop-proofs.md
  - Command line: commands.md
  - File formats: formats.md
  - Architecture: architecture.md
  - Benchmarks: benchmarks.md
  - API reference: api.md
