"""Many environments in one, stepped by compiled code: Gymnasium's `vector_entry_point`."""
