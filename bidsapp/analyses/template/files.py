"""The `template` analysis: the study's own template, and how well the scans agree with it."""

from bidsapp.analyses.template.measuring import ROUNDS, TENSOR, study_template
from bidsapp.analyses.template.section import template_section
from bidsapp.io.formats.nifti import read_image
from bidsapp.io.formats.tsv import read_tsv
from bidsapp.reports.html import Section
from bidsapp.results import IDENTITY
from bidsapp.settings import GroupSettings
from bidsapp.workflows.group.gathering import Cohort
from bidsapp.workflows.statistics.study import Study


def analyse_template(cohort: Cohort, study: Study, settings: GroupSettings) -> Section:
    folder = study_template(cohort, settings)
    table = read_tsv(folder / "agreement.tsv", IDENTITY)
    return template_section(read_image(folder / TENSOR), table, ROUNDS, settings.symmetric_template)
