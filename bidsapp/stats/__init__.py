"""Statistics on a matrix (scans, sites). A site is a tract profile's point, a voxel or a vertex."""
