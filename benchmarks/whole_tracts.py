"""The analyses of whole fibres on the real scans: tracts, clusters, sheets and landmarks."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.spatial.transform import Rotation

from benchmarks.runs import folders, read, show, tractpath
from bidsapp.analyses.registry import ANALYSES
from bidsapp.arrays import Floats
from bidsapp.bundles.spectral import POINTS, affinities, fit_spectral
from bidsapp.io.atlases.folder import read_atlas
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.derivatives.scan_results import read_template_fibers
from bidsapp.io.formats.warps import read_warp
from bidsapp.landmarks.connections import Connections, similarity, unit
from bidsapp.landmarks.search import Lattice, search
from bidsapp.resources import PACKAGED_ATLAS
from bidsapp.results import POSITION
from bidsapp.stats.designs import centered

LEADING = 10


def agreement_with_exact_embedding(curves: Floats, sample: int) -> float:
    """The mean cosine of the principal angles between Nystrom's leading vectors and eq. 3's."""
    whole = affinities(curves, curves).astype(float)
    scale = 1 / np.sqrt(whole.sum(axis=1, keepdims=True))
    vectors = linalg.eigh(
        scale * whole * scale.T, subset_by_index=[len(whole) - LEADING - 1, len(whole) - 2]
    )[1]
    ours = fit_spectral(curves, LEADING + 1, sample, random_seed=0, threads=1)[1]
    return float(np.cos(linalg.subspace_angles(scale * vectors, ours)).mean())


def some_real_fibers(output: Path) -> Floats:
    fibers = read_template_fibers(ScanFiles(output, "sub-01", "JHU"), "hough")[0]
    return fibers.resampled(POINTS)[::5]


def cluster_figures(output: Path) -> dict[str, float]:
    """How many clusters everyone has, and how much of their fibres two scans place differently."""
    table = read(output / "group/spectral/profiles.tsv")
    scans = table.groupby(["path", "participant_id"])["length_mm"].count()
    shares = table.pivot(index="scan", columns="path", values="share").dropna(how="all")
    person = shares.index.str[:6]
    pairs = combinations(range(len(shares)), 2)
    apart = pd.DataFrame(
        (person[a] == person[b], (shares.iloc[a] - shares.iloc[b]).abs().sum() / 2)
        for a, b in pairs
    )
    medians = apart.groupby(0)[1].median()
    return {
        "in all six": (scans.groupby("path").min() > 0).mean(),
        "scans with shares": len(shares),
        "between repeats": medians[True],
        "between people": medians[False],
    }


def repeat_distances(output: Path) -> dict[str, dict[str, float]]:
    """How far apart the landmarks of one person's scans lie, once the two heads are laid together.

    In template space they would coincide at first, however wrong the registration.
    """
    placed = read(output / "group/landmarks/positions.tsv")
    starts = read(output / "group/landmarks/sites.tsv")[POSITION].to_numpy()
    labels = read_atlas(PACKAGED_ATLAS).labels
    anchors = labels.grid.to_world(np.argwhere(labels.data)[::20])
    apart: dict[str, list[float]] = {"landmarks before": [], "landmarks after": []}
    for _, own in placed.groupby("participant_id"):
        scans = []
        for scan, rows in own.groupby("scan"):
            warp = read_warp(ScanFiles(output, str(scan), "JHU").template_to_scan)
            head = warp(anchors)
            turn = Rotation.align_vectors(centered(anchors), centered(head))[0]
            points = np.array([warp(starts), rows[POSITION]]) - head.mean(axis=0)
            scans.append(points @ turn.as_matrix().T)
        for first, second in combinations(scans, 2):
            for when, distances in zip(apart, np.linalg.norm(first - second, axis=2), strict=True):
                apart[when] += list(distances)
    return {
        when: {"median mm": np.nanmedian(mm), "90% mm": np.nanpercentile(mm, 90)}
        for when, mm in apart.items()
    }


def left_out_similarity(output: Path) -> pd.DataFrame:
    """Each scan's mean similarity to landmarks that were placed in the other people alone."""
    starts = read(output / "group/landmarks/sites.tsv")[POSITION].to_numpy()
    lattice = Lattice(5.0)
    scans, rows = read(output / "group/qc.tsv")["scan"], []
    connections = [
        Connections.of(read_template_fibers(ScanFiles(output, s, "JHU"), "hough")[0]) for s in scans
    ]
    person = scans.str[:6].to_numpy()
    weights = 1 / (person[:, None] == person).sum(axis=1)
    for start in starts:
        surveys = {
            n: found for n, own in enumerate(connections) if (found := lattice.survey(own, start))
        }
        for left_out in np.unique(person):
            others = [n for n in surveys if person[n] != left_out]
            places = search(
                [surveys[n] for n in others], weights[others], lattice, np.random.default_rng(0)
            )
            ends = start + lattice.offsets[places]
            model = weights[others] @ unit(
                np.array([connections[n].at(end) for n, end in zip(others, ends, strict=True)])
            )
            plain = weights[others] @ unit(np.array([connections[n].at(start) for n in others]))
            for n in surveys.keys() - others:
                predicted = connections[n].at(start + lattice.offsets[surveys[n].predict(model)])
                rows.append(
                    (
                        scans[n],
                        similarity(connections[n].at(start), plain),
                        similarity(predicted, model),
                    )
                )
    return pd.DataFrame(rows, columns=["scan", "registration", "prediction"]).groupby("scan").mean()


if __name__ == "__main__":
    scans, work = folders(__doc__, "scans", "work")
    tractpath(scans, output := work / "default", "participant")
    tractpath(scans, output, "group", "--analyses", *ANALYSES)
    print(
        read(output / "group/shape/tracts.tsv")
        .pivot(index="tract", columns="scan", values="fibers_by_rules")
        .to_string()
    )
    print(read(output / "group/sheets/fit.tsv").to_string())
    print(read(output / "group/template/agreement.tsv").describe().to_string())
    print(left_out_similarity(output).agg(["mean", "min"]))
    cosines = {
        f"sample of {n}": agreement_with_exact_embedding(some_real_fibers(output), n)
        for n in (200, 1000)
    }
    show(
        {
            "Nystrom": cosines,
            "clusters": cluster_figures(output),
            **repeat_distances(output),
        }
    )
