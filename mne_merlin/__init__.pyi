from . import datasets, simulation
from ._messages import MerlinWarning
from ._version import __version__
from .beamformer import make_cause_filter
from .behaviour.mediate import mediate
from .behaviour.mediate_group import mediate_group
from .core.searching.candidate import Candidate
from .estimator import MERLiN
from .evidence.assessment import assess, assess_effects
from .evidence.record import Evidence, read_evidence
from .evidence.stability import SourceStability
from .exploration.explore import explore
from .exploration.record import Exploration, read_exploration
from .fitting import fit, fit_effects, fit_epochs
from .group import Group, GroupTest, fit_group, read_group
from .group.assess.assess_group import assess_group
from .group.assess.record import Study, read_study
from .head.anatomy import template_subjects_dir
from .head.electrodes import Electrodes, fit_electrodes
from .head.location import Place
from .head.region import CauseRegion
from .head.template import template_forward
from .mediation.record import Mediation, read_mediation
from .planning.plan_study import plan_study
from .planning.record import StudyPlan
from .results.result import Result, read_result
from .scan import Scan, beamformer_scan
from .simulation import simulate_epochs
from .stats.timing import Timing
from .viz.brain import plot_brain
from .viz.cortex import plot_source
from .wording.checklist import Checklist

__all__ = [
    "Candidate",
    "CauseRegion",
    "Checklist",
    "Electrodes",
    "Evidence",
    "Exploration",
    "Group",
    "GroupTest",
    "MERLiN",
    "Mediation",
    "MerlinWarning",
    "Place",
    "Result",
    "Scan",
    "SourceStability",
    "Study",
    "StudyPlan",
    "Timing",
    "__version__",
    "assess",
    "assess_effects",
    "assess_group",
    "beamformer_scan",
    "datasets",
    "explore",
    "fit",
    "fit_effects",
    "fit_electrodes",
    "fit_epochs",
    "fit_group",
    "make_cause_filter",
    "mediate",
    "mediate_group",
    "plan_study",
    "plot_brain",
    "plot_source",
    "read_evidence",
    "read_exploration",
    "read_group",
    "read_mediation",
    "read_result",
    "read_study",
    "simulate_epochs",
    "simulation",
    "template_forward",
    "template_subjects_dir",
]
