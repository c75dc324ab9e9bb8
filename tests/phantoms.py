"""Small images and curves whose truth is known."""

import nibabel as nib
import numpy as np
from nibabel.orientations import axcodes2ornt, io_orientation, ornt_transform

from bidsapp.diffusion.scan import Scan
from bidsapp.fibers import Fibers
from bidsapp.images import Grid
from bidsapp.simulate.scanner import gradient_scheme


def centered_grid(shape, spacing=2.0):
    affine = np.diag([spacing] * 3 + [1.0])
    affine[:3, 3] = -spacing * (np.array(shape) - 1) / 2
    return Grid(shape, affine)


def stick_signal(gradients, axis, along=1.7e-3, across=0.3e-3):
    cosines = gradients.directions @ (np.array(axis) / np.linalg.norm(axis))
    return np.exp(-gradients.bvals * (across + (along - across) * cosines**2))


def tubes_scan(grid, tubes, *, directions=30, b_value=1000, snr=np.inf, seed=0):
    """Straight tubes, each (point, axis, radius), in an isotropic medium. Overlaps mix evenly."""
    gradients = gradient_scheme(directions, b_value)
    signal, total = 0, 0
    for point, axis, radius in tubes:
        distance = np.linalg.norm(np.cross(grid.centers() - point, axis), axis=-1)
        share = np.clip(0.5 + (radius - distance) / grid.voxel_size[0], 0, 1)[..., None]
        signal, total = signal + share * stick_signal(gradients, axis), total + share
    medium = np.exp(-gradients.bvals * 0.8e-3)
    signal = signal / np.maximum(total, 1) + np.maximum(1 - total, 0) * medium
    noise = np.random.default_rng(seed).normal(size=(2, *signal.shape)) / snr
    return Scan(np.hypot(signal + noise[0], noise[1]).astype(np.float32), grid, gradients)


def line(start, end, points=30):
    return np.linspace(np.array(start, float), np.array(end, float), points)


def fibers_of(*lines):
    return Fibers.from_lines(list(lines))


def store_as(source, target, axis_codes):
    """Copy a scan with its axes reordered, converting its bvecs by the BIDS rule."""
    image = nib.load(source)
    turn = ornt_transform(io_orientation(image.affine), axcodes2ornt(axis_codes))
    data = nib.orientations.apply_orientation(image.get_fdata(dtype=np.float32), turn)
    affine = image.affine @ nib.orientations.inv_ornt_aff(turn, image.shape[:3])
    target.parent.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(data, affine).to_filename(target)

    old, new = (str(path).removesuffix(".nii.gz") for path in (source, target))
    bvecs = np.loadtxt(old + ".bvec")
    bvecs[0] *= -np.sign(np.linalg.det(image.affine))
    converted = np.empty_like(bvecs)
    converted[turn[:, 0].astype(int)] = bvecs * turn[:, 1:]
    converted[0] *= -np.sign(np.linalg.det(affine))
    np.savetxt(new + ".bvec", converted)
    np.savetxt(new + ".bval", np.loadtxt(old + ".bval")[None])
