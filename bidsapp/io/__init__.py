"""Reading and writing files. Nothing below this layer opens one."""
