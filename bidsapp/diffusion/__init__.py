"""From diffusion-weighted images (DWI) to a brain mask, tensors and ODFs."""
