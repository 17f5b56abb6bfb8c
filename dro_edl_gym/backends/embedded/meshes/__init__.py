"""Generated triangle meshes. Each stands on z = 0 and faces along x, with y to its left."""
