"""Atlas folders: the template, its regions and paths, and the rules of whole tracts."""
