"""Dolan and Moré's performance profile, as SVG text that depends on no library's version."""

from __future__ import annotations

import math

# A side's label, colour and dashes.
_LINES = {
    "alone": ("HiGHS alone", "#555", "2 3"),
    "fix": ("rcf.fix, then HiGHS", "#d55e00", "7 3"),
    "rcf": ("the solver", "#0072b2", "none"),
}
_LEFT, _TOP, _WIDTH, _HEIGHT, _PITCH = 66, 58, 330, 200, 390


def ratios(times: list[dict[str, float]], side: str) -> list[float]:
    """To the fastest side, in rising order. An unsolved run has an infinite time, and no ratio."""
    return sorted(row[side] / min(row.values()) for row in times if math.isfinite(row[side]))


def svg(panels: dict[str, list[dict[str, float]]]) -> str:
    """By title, the seconds of each side on each model."""
    width, height = _LEFT + _PITCH * len(panels) - 36, _TOP + _HEIGHT + 48
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="13">',
        f'<rect width="{width}" height="{height}" fill="white"/>',
        f'<text transform="translate(16 {_TOP + _HEIGHT // 2}) rotate(-90)" '
        'text-anchor="middle">share of models</text>',
    ]
    for place, (side, (label, *_)) in enumerate(reversed(_LINES.items())):
        x = _LEFT + 190 * place
        parts += [_line(side, f"M{x} 16h28"), _text(x + 34, 20, label, "start")]
    for place, (title, times) in enumerate(panels.items()):
        parts.append(f'<g transform="translate({_LEFT + _PITCH * place} {_TOP})">')
        parts += [*_panel(title, times), "</g>"]
    return "\n".join([*parts, "</svg>\n"])


def _panel(title: str, times: list[dict[str, float]]) -> list[str]:
    by_side = {side: ratios(times, side) for side in _LINES}
    largest = max((own[-1] for own in by_side.values() if own), default=1)
    doublings = math.floor(math.log2(largest)) + 1
    parts = [
        _text(_WIDTH / 2, -12, f"{len(times)} {title}"),
        _text(_WIDTH / 2, _HEIGHT + 38, "solved within this factor of the fastest"),
    ]
    for doubling in range(doublings + 1):
        x = _WIDTH * doubling / doublings
        parts.append(f'<path d="M{x:.1f} 0v{_HEIGHT}" stroke="#ddd"/>')
        parts.append(_text(x, _HEIGHT + 18, str(2**doubling)))
    for percent in range(0, 101, 25):
        y = _HEIGHT * (1 - percent / 100)
        parts.append(f'<path d="M0 {y:.1f}h{_WIDTH}" stroke="#ddd"/>')
        parts.append(_text(-6, y + 4, f"{percent}%", "end"))
    for side, own in by_side.items():
        counts = {_WIDTH * math.log2(r) / doublings: count for count, r in enumerate(own, 1)}
        heights = {x: _HEIGHT * (1 - count / len(times)) for x, count in counts.items()}
        start = heights.pop(0, _HEIGHT)
        steps = "".join(f"H{x:.1f}V{y:.1f}" for x, y in heights.items())
        parts.append(_line(side, f"M0 {start:.1f}{steps}H{_WIDTH}"))
    return parts


def _line(side: str, path: str) -> str:
    _, color, dashes = _LINES[side]
    style = f'fill="none" stroke="{color}" stroke-width="2" stroke-dasharray="{dashes}"'
    return f'<path d="{path}" {style}/>'


def _text(x: float, y: float, words: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{words}</text>'
