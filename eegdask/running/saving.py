"""Writing results that are in memory, or in another folder, as a run would have."""

import uuid
from copy import deepcopy

from eegdask.compute.progress import Reporter
from eegdask.core.lock import locked
from eegdask.core.paths import Location
from eegdask.corpus.results import Results
from eegdask.errors import InputError
from eegdask.running.ledger import Ledger, earlier_record
from eegdask.running.settings import recorded_study
from eegdask.running.shared_stages import tables_from_logs

_TABLES = "saved"
_SAVED = {_TABLES, "report"}  # the stages of a folder that was saved, and not run


def save(results: Results, folder: Location) -> Results:
    study = recorded_study(results.record["study"])
    if results.location == folder:
        raise InputError(f"The results are in {folder} already. Choose another folder.")
    earlier = earlier_record(folder)
    if earlier.get("study", study.name) != study.name or earlier["stages"].keys() - _SAVED:
        raise InputError(
            f"{folder} holds other results, of {earlier.get('study', 'a run')}, which saving "
            "would remove. Choose another folder."
        )
    tables = {name: results.table(name) for name in [*results, *results.beside]}
    if results.labels is not None:
        tables = tables_from_logs(results.labels, study.name) | tables
    with locked(folder) as confirm_lock:
        ledger = Ledger(folder, deepcopy(results.record), Reporter(), confirm_lock)
        with ledger.stage(_TABLES, uuid.uuid4().hex) as entry:
            ledger.write_tables(_TABLES, tables)
            entry["tables"] = list(tables)
        ledger.settle(results.record.get("warnings", []))
        ledger.report(study.page)
    return ledger.results
