"""The Karcher mean of 100 real fibres of 50 points, beside fdasrsf's on one core."""

import time
from contextlib import redirect_stdout
from io import StringIO

import fdasrsf
import nibabel as nib
import numpy as np
from dipy.data import get_fnames
from threadpoolctl import threadpool_limits

from benchmarks.runs import show
from bidsapp import polylines
from bidsapp.arrays import Floats
from bidsapp.curves.elastic import align, karcher_mean
from bidsapp.curves.srvf import curve_to_srvf, srvf_to_curve

CURVES, POINTS = 100, 50


def ours(curves: Floats) -> Floats:
    return srvf_to_curve(karcher_mean([curve_to_srvf(curve, POINTS - 1) for curve in curves])[0])


def theirs(curves: Floats) -> Floats:
    peer = fdasrsf.fdacurve(curves.T.copy(), N=POINTS, scale=True)
    with redirect_stdout(StringIO()):
        peer.karcher_mean()
    return peer.beta_mean.T


if __name__ == "__main__":
    fibers = nib.streamlines.load(get_fnames(name="fornix")).streamlines[:CURVES]
    curves = np.array([polylines.resample(np.array(fiber, float), POINTS) for fiber in fibers])
    shapes = np.array([curve_to_srvf(curve, POINTS - 1) for curve in curves])
    rows = {}
    ours(curves[:2])
    for name, find_mean in {"tractpath": ours, "fdasrsf": theirs}.items():
        with threadpool_limits(1):
            start = time.perf_counter()
            mean = find_mean(curves)
            seconds = time.perf_counter() - start
        # Each mean is judged by both tools' distances, so that neither is its own judge.
        distance = fdasrsf.curve_functions.elastic_distance_curve
        rows[name] = {
            "seconds": seconds,
            "sum of d^2, ours": align(curve_to_srvf(mean, POINTS - 1), shapes).spread,
            "sum of d^2, theirs": sum(distance(mean.T.copy(), c.T.copy())[0] ** 2 for c in curves),
        }
    show(rows)
