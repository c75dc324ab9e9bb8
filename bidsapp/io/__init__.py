"""Reading and writing files. Geometry is converted to RAS+ millimetres here, once."""
