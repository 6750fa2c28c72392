from . import datasets, simulation
from ._version import __version__
from .assessment import assess, assess_effects
from .beamformer import make_cause_filter
from .behaviour import mediate, mediate_group
from .estimator import MERLiN
from .exploration import explore
from .fitting import fit, fit_effects, fit_epochs
from .head.anatomy import template_subjects_dir
from .head.electrodes import Electrodes, fit_electrodes
from .head.leadfield import template_forward
from .head.location import Place
from .head.region import CauseRegion
from .planning import StudyPlan, plan_study
from .records.evidence import Evidence, SourceStability, read_evidence
from .records.exploration import Exploration, read_exploration
from .records.group import Group, GroupTest, read_group
from .records.maps import MapTest
from .records.mediation import Mediation, read_mediation
from .records.result import Result, read_result
from .records.study import Study, read_study
from .scan import Scan, beamformer_scan
from .search.candidate import Candidate
from .simulation.planting import simulate_epochs
from .stats.timing import Timing
from .studies import assess_group, fit_group
from .tables import mediate_table
from .utils.messages import MerlinWarning
from .verdict.sentences import Checklist
from .viz.brain import plot_brain
from .viz.cortex import plot_source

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
    "MapTest",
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
    "mediate_table",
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
