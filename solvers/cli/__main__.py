"""`python -m solvers.cli` is the `pwageom` command."""

from solvers.cli import main

raise SystemExit(main())
