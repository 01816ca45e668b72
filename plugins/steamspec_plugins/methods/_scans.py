"""The two passes of `screen` that touch every reading, compiled."""

from __future__ import annotations

from steamspec.plugin import Floats, Indices, Mask, compiled


@compiled
def find_flat_lines(raw: Floats, excluded: Mask, least: Indices, gap: int, flat: Mask) -> None:
    """Mark runs of one value over `least` samples or more, across dropouts of up to `gap`."""
    count = raw.shape[1]
    for i in range(raw.shape[0]):
        if least[i] == 0:
            continue
        # Every such run has a probe before its last sample, so only suspicious probes need a scan.
        t, stride = 0, least[i] - 1
        for probe in range(0, count, stride):
            is_suspicious = excluded[i, probe]
            for ahead in range(probe + 1, min(probe + gap + 2, count)):
                is_suspicious |= raw[i, ahead] == raw[i, probe]
            t = max(t, probe - stride)
            while is_suspicious and t <= probe:
                last, ahead = t, t + 1
                while not excluded[i, t] and ahead < count and ahead - last <= gap + 1:
                    if not excluded[i, ahead]:
                        if raw[i, ahead] != raw[i, t]:
                            break
                        last = ahead
                    ahead += 1
                if last - t + 1 >= least[i]:
                    for k in range(t, last + 1):
                        flat[i, k] = not excluded[i, k]
                t = last + 1


@compiled
def find_jumps(raw: Floats, noise: Floats, share: Floats, factor: float, jumps: Mask) -> None:
    """Mark readings over `factor` times the noise away from three of their four neighbours.

    Every reading that far from the median of the five is among them.
    """
    for i in range(raw.shape[0]):
        floor, slope = factor * noise[i], factor * share[i]
        for t in range(raw.shape[1] - 4):
            x = raw[i, t + 2]
            limit = max(floor, slope * abs(x))
            far = 0
            far += not abs(x - raw[i, t]) <= limit
            far += not abs(x - raw[i, t + 1]) <= limit
            far += not abs(x - raw[i, t + 3]) <= limit
            far += not abs(x - raw[i, t + 4]) <= limit
            jumps[i, t + 2] = (far >= 3) & (x == x)
