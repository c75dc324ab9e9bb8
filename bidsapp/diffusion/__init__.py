"""From the diffusion signal to a brain mask, tensors and orientation distributions."""
