import numpy as np
import pytest
from scipy import linalg
from scipy.spatial.transform import Rotation

from benchmarks.runs import read
from bidsapp.diffusion.log_tensors import LogTensors, exponential
from bidsapp.diffusion.tensor import (
    COLUMNS,
    ROWS,
    as_matrices,
    eigenvalues,
    fractional_anisotropy,
    main_direction,
)
from bidsapp.images import Image
from bidsapp.io.atlases.folder import read_atlas
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.formats.nifti import read_image
from bidsapp.registration.register import register
from bidsapp.template.averaging import MeanTensor, agreement, mirrored, space_around
from bidsapp.template.normalization import normalized, tensor_displacement
from tests.phantoms import centered_grid


def test_the_mean_is_log_euclidean_by_people_and_leaves_out_what_a_scan_lacks():
    space = space_around(np.zeros((1, 3)), 2.0)
    rng = np.random.default_rng(0)
    factors = np.eye(3) + 0.2 * rng.normal(size=(3, 3, 3))
    tensors = 1e-3 * factors @ factors.swapaxes(1, 2)
    grid = centered_grid((20, 20, 20))
    masks = [grid.centers()[..., 0] > edge for edge in (-99, -99, 1)]
    logs = [
        LogTensors(Image(np.tile(tensor[ROWS, COLUMNS], (*grid.shape, 1)), grid), mask).sample(
            space.points
        )
        for tensor, mask in zip(tensors, masks, strict=True)
    ]
    mean = as_matrices(exponential(MeanTensor(space, False).of(logs, np.array([0.25, 0.25, 0.5]))))
    for voxel, weights in ((0, [0.5, 0.5, 0]), (-1, [0.25, 0.25, 0.5])):
        expected = linalg.expm(
            sum(w * linalg.logm(t) for w, t in zip(weights, tensors, strict=True))
        )
        np.testing.assert_allclose(mean[voxel], expected, rtol=1e-4, atol=1e-8)


@pytest.fixture(scope="module")
def head(finished):
    files = ScanFiles(finished, "sub-f001a", "JHU")
    tensor = read_image(files.tensor)
    mask = read_image(files.mask).data > 0
    space = space_around(tensor.grid.to_world(np.argwhere(mask)), 3.0)
    return tensor, space, normalized(LogTensors(tensor, mask), space.grid.centers(), space)


@pytest.mark.slow
def test_a_tensor_image_turned_by_30_degrees_comes_back_within_3(head):
    tensor, space, own = head
    turn = Rotation.from_rotvec(np.radians(30) * np.array([0.6, 0, 0.8])).as_matrix()
    grid = centered_grid((72, 72, 72), 3.0)
    sampled = tensor.sample(grid.centers() @ turn + tensor.grid.center)
    turned = Image((turn @ as_matrices(sampled) @ turn.T)[..., ROWS, COLUMNS], grid)
    moving, fixed = (
        Image(fractional_anisotropy(eigenvalues(t.data)), t.grid) for t in (turned, tensor)
    )

    warp = register(moving, fixed).template_to_scan
    tensors = LogTensors(turned, sampled.any(axis=-1))
    centers = space.grid.centers()
    step = tensor_displacement(own, normalized(tensors, warp(centers), space), space, 1)
    assert agreement(normalized(tensors, warp(centers + step.data), space), own)[1] < 3


def test_directions_alone_drive_the_registration():
    # FA is uniform, and the fibres turn with x. The second image lies 3 mm to the right.
    space = space_around(centered_grid((16, 16, 16), 3.0).centers().reshape(-1, 3), 2.0)
    angles = (space.points[:, 0] - [[0], [3]]) / 12
    ways = np.stack([0 * angles, np.cos(angles), np.sin(angles)], axis=-1)
    fixed, moving = ways[..., ROWS] * ways[..., COLUMNS]
    assert np.abs(main_direction(fixed) @ [1, 0, 0]).max() < 1e-9
    step = tensor_displacement(fixed, moving, space, 1)
    np.testing.assert_allclose(step.sample(np.zeros(3)), [3, 0, 0], atol=0.5)


def test_a_symmetric_template_is_an_atlas_and_carries_the_users_sheets(analysed, atlas):
    folder = analysed / "group"
    tensor = read_image(folder / "template/tensor.nii.gz")
    own = read_atlas(folder / "template/atlas")
    np.testing.assert_allclose(mirrored(tensor.data), tensor.data, atol=1e-8)
    agreed = read(folder / "template/agreement.tsv")
    assert (agreed["fa_correlation"] > agreed["fa_correlation_atlas"]).all()
    assert [path.name for path in own.paths] == [path.name for path in atlas.paths]
    fa = [[a.template.sample(path.guide).mean() for path in a.paths] for a in (own, atlas)]
    assert np.corrcoef(fa)[0, 1] > 0.7

    assert read(folder / "sheets/fit.tsv")["status"].tolist() == ["missing", "ok"]
    sites = read(folder / "sheets/sites.tsv")
    assert sites["thickness_mm"].max() == pytest.approx(7, abs=1)
    fa, largest = (np.load(folder / f"sheets/fa_{strategy}.npy") for strategy in ("mean", "maxfa"))
    assert (largest >= fa - 1e-6).all()
    assert np.median(fa) == pytest.approx(
        np.median(own.template.sample(sites[["x", "y", "z"]].to_numpy())), abs=0.06
    )
