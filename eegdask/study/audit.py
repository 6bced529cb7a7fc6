"""The confound audit, as a stage of every study."""

from eegdask.results.tables import Tables
from eegdask.stats.audit import can_audit, confound_tables, has_quality, with_quality
from eegdask.study.context import Context, Stage

_TABLES = (
    "confounds", "outcome_confounds", "change_confounds", "confound_values", "recording_confounds",
)  # fmt: skip


def _audit(context: Context) -> Tables:
    settings = context.settings
    if not can_audit(context.recorded, settings.subjects):
        return {}
    # Cleaning keeps what the audit measures, which spares a pass over the recordings.
    before = context.cleaned if has_quality(context.cleaned) else with_quality(context.recorded)
    options = (settings.subjects, settings.audit.alpha, settings.audit.ignore)
    return confound_tables(before, context.cleaned, *options)


def audit_tables(context: Context) -> Tables:
    """Return the audit's tables, which are computed now if its stage is switched off."""
    if not context.settings.audit.enabled:
        return _audit(context)
    return {name: context.results.table(name) for name in _TABLES if name in context.results}


_DESIGN = ("outcome", "strata", "change", "repeated", "related")
AUDIT = Stage(
    "audit", _audit, ("audit", *(f"subjects.{name}" for name in _DESIGN)), switch="audit.enabled"
)
