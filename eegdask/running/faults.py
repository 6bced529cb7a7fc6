"""Plain words for failures of the surroundings: disks, object stores and workers."""

import errno

_RESUME = "Make room, and the same command resumes."


def explain(error: BaseException) -> str | None:
    """None for anything that may be a fault of eegdask itself, whose traceback is wanted."""
    chain: list[BaseException] = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
        chain.append(cause)
    for one in chain:
        kind, number = type(one), getattr(one, "errno", None)
        where = f" ({one.filename})" if isinstance(one, OSError) and one.filename else ""
        if number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or "No space left" in str(one):
            return f"The disk is full, or a size limit is reached{where}. " + _RESUME
        if kind.__name__ == "P2POutOfDiskError":
            return "The disk of a worker is full. Give it more space to spill to, and run again."
        if kind.__name__ == "KilledWorker" or isinstance(one, MemoryError):
            return (
                "Workers ran out of memory, or died again and again on one task. Give each "
                "more memory, or use fewer. The same command resumes."
            )
        if kind.__module__.startswith(("botocore", "aiobotocore")):
            return f"The object store refused or did not answer: {one}"
        if isinstance(one, PermissionError) or number == errno.EROFS:
            return f"Access was refused: {one}"
    return None
