"""Where training ends and scoring begins."""

from mecjax.errors import InputError


def training_frames(frames: int, holdout: float) -> int:
    """How many of `frames` come before the share `holdout` that is kept for scoring."""
    if not 0 <= holdout < 1:
        raise InputError(f"holdout must be at least 0 and below 1, not {holdout}")
    training = round(frames * (1 - holdout))
    if holdout and not 0 < training < frames:
        raise InputError(
            f"holdout {holdout} of {frames} frame(s) leaves none to "
            f"{'score' if training else 'train'} on; use more frames or another share"
        )
    return training
