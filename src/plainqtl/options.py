"""The groups of options that each command takes, for its function and for the command line."""

from plainqtl.analyses.across.settings import LOOKUP_GROUPS, REPLICATE_GROUPS
from plainqtl.analyses.cis.settings import NullSettings, PriorSettings
from plainqtl.analyses.coloc.settings import ColocSettings, GwasSettings
from plainqtl.analyses.fine_mapping.settings import SetSettings
from plainqtl.analyses.fold_change.settings import CountSettings
from plainqtl.analyses.independent.settings import IndependentSettings
from plainqtl.analyses.interaction.settings import InteractionSettings
from plainqtl.analyses.loci.settings import GeneChoice, SignalSettings
from plainqtl.analyses.plots.settings import PlotSettings
from plainqtl.analyses.prediction.settings import PredictionSettings
from plainqtl.analyses.registry import ANALYSIS_OPTIONS
from plainqtl.analyses.samples.settings import CheckSettings
from plainqtl.analyses.trans.settings import TRANS_GROUPS
from plainqtl.evaluation.settings import EvaluationSettings
from plainqtl.exports.settings import ExportSettings
from plainqtl.fitting.settings import KinshipSettings, ModelSettings
from plainqtl.imputation.settings import ImputeSettings
from plainqtl.networks.settings import NetworkSettings
from plainqtl.normalization.settings import NormalizeSettings
from plainqtl.panels.settings import PanelSettings
from plainqtl.scan.settings import Selection
from plainqtl.settings import Execution, FdrSettings, SeedSettings, WorkSettings
from plainqtl.simulation.settings import SimulationSettings
from plainqtl.tables.settings import CovariateSettings, GeneSettings, SampleSettings
from plainqtl.variants.settings import FieldSettings, VariantSettings

_RUNNING = (Execution, WorkSettings)
_SCAN = (VariantSettings, FieldSettings, Selection)
FIT_GROUPS = (GeneSettings, SampleSettings, KinshipSettings, CovariateSettings, ModelSettings)
FIT_OPTIONS = (*FIT_GROUPS, FieldSettings, SeedSettings, *_RUNNING)
CALL_OPTIONS = (*_SCAN, *_RUNNING)
NULL_OPTIONS = (*_SCAN, PriorSettings, NullSettings, SeedSettings, *_RUNNING)
INTERACTION_OPTIONS = (*_SCAN, InteractionSettings, SeedSettings, *_RUNNING)
ADJUST_OPTIONS = (FdrSettings, *_RUNNING)
RUN_OPTIONS = (*FIT_GROUPS, *_SCAN, *ANALYSIS_OPTIONS, FdrSettings, SeedSettings, *_RUNNING)
CHECK_OPTIONS = (
    SampleSettings,
    KinshipSettings,
    CovariateSettings,
    CheckSettings,
    FieldSettings,
    *_RUNNING,
)
NORMALIZE_OPTIONS = (SampleSettings, NormalizeSettings, *_RUNNING)
EVALUATE_OPTIONS = (EvaluationSettings, SampleSettings, CovariateSettings, SeedSettings, *_RUNNING)
INDEPENDENT_OPTIONS = (IndependentSettings, Selection, *_RUNNING)
_FOLLOWING = (GeneChoice, Selection, *_RUNNING)
FINE_MAP_OPTIONS = (SignalSettings, SetSettings, *_FOLLOWING)
FOLD_CHANGE_OPTIONS = (CountSettings, *_FOLLOWING)
COLOC_OPTIONS = (GwasSettings, ColocSettings, *_FOLLOWING)
PREDICTION_OPTIONS = (PredictionSettings, SignalSettings, *_FOLLOWING)
PLOT_OPTIONS = (PlotSettings, *_RUNNING)
COMPARE_OPTIONS = (FdrSettings, *_RUNNING)
SIMULATE_OPTIONS = (SimulationSettings, SeedSettings, *_RUNNING)
IMPUTE_OPTIONS = (ImputeSettings, SampleSettings, SeedSettings, *_RUNNING)
PANEL_OPTIONS = (PanelSettings, SampleSettings, SeedSettings, *_RUNNING)
NETWORK_OPTIONS = (NetworkSettings, CovariateSettings, SeedSettings, *_RUNNING)
EXPORT_OPTIONS = (ExportSettings, *_RUNNING)
LOOKUP_OPTIONS = (*LOOKUP_GROUPS, *_RUNNING)
REPLICATE_OPTIONS = (*REPLICATE_GROUPS, FdrSettings, *_RUNNING)
TRANS_OPTIONS = (*TRANS_GROUPS, *_RUNNING)
