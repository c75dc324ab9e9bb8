"""The study's own tensor template (Yushkevich et al. 2008, section 3.2)."""

from dataclasses import dataclass

from bidsapp.analyses.declaration import Analysis
from bidsapp.settings.options import Options, option


@dataclass(frozen=True, kw_only=True)
class TemplateOptions(Options):
    """The flags of `--analyses template`, which `sheets` depends on too."""

    symmetric_template: bool = option(
        False, "average the template with its mirror image", heading="--analyses template, sheets"
    )


ANALYSIS = Analysis(title="Study template", help="a study template", options=TemplateOptions)
