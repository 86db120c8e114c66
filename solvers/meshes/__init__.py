"""Growing a set on a mesh, by linear programs and refinement."""
