"""The rules of the named tracts, after the protocol of Wakana et al. 2004. They are model-labelled.

Bounds are in template mm. Paired tracts are written for the left, and mirrored.
"""

import re

import pandas as pd

from bidsapp.io.atlases.tract_rules import COLUMNS

LOW = "CP_L | CP_R | z<-28"
CALLOSAL = "GCC x>-3 x<3 | BCC x>-3 x<3 | SCC x>-3 x<3"
# Name, places to pass, places to avoid, the whole that it is part of, sheet, description.
MIDLINE = [
    ("CC", f"x<-12 ; {CALLOSAL} ; x>12", LOW, None, "yes", "Corpus callosum"),
    *(
        (
            f"CC_{part}",
            f"x<-12 ; {region} x>-3 x<3 ; x>12",
            LOW,
            "CC",
            "no",
            f"Corpus callosum, {part}",
        )
        for part, region in (("genu", "GCC"), ("body", "BCC"), ("splenium", "SCC"))
    ),
]
LEFT = [
    (
        "CST",
        "CP_L ; PLIC_L ; z>40 y>-50 y<0",
        "x>3 z>-20 | y>25 | y<-52 z<-15",
        "yes",
        "Corticospinal tract",
    ),
    ("CG", "CGC_L y<-15 ; CGC_L y>-5", "x>2 | x<-30", "no", "Cingulum"),
    (
        "SLF",
        "SLF_L y<-35 ; SLF_L y>-20",
        "x>-18 | PLIC_L | IFO_L",
        "yes",
        "Superior longitudinal fasciculus",
    ),
    (
        "ILF",
        "x<-15 y<-55 z<25 ; x<-28 y>-18 z<-14",
        "x>-3 | y>22 | z>35 | CP_L | RLIC_L | SLF_L y>-35",
        "yes",
        "Inferior longitudinal fasciculus",
    ),
    (
        "IFO",
        "x<-10 y<-50 ; IFO_L ; y>22",
        "x>0 | z>45 | CP_L | PLIC_L",
        "yes",
        "Inferior fronto-occipital fasciculus",
    ),
    (
        "UNC",
        "x<-28 y>-15 y<22 z<-16 ; IFO_L | UNC_L ; x>-32 y>8 z>-16",
        "x>0 | y<-28",
        "yes",
        "Uncinate fasciculus",
    ),
]


def tract_table() -> pd.DataFrame:
    rows = list(MIDLINE)
    for name, passes, avoid, sheet, description in LEFT:
        rows.append((f"{name}_L", passes, avoid, None, sheet, f"{description}, left"))
        rules = _mirrored(passes), _mirrored(avoid)
        rows.append((f"{name}_R", *rules, None, sheet, f"{description}, right"))
    return pd.DataFrame(rows, columns=COLUMNS)


def _mirrored(rule: str) -> str:
    def opposite(bound: re.Match[str]) -> str:
        return f"x{'>' if bound[1] == '<' else '<'}{-int(bound[2])}"

    return re.sub(r"x([<>])(-?\d+)", opposite, rule).replace("_L", "_R")
