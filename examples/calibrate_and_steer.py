"""Calibrate a simulated unit into ./unit, and look up the codes for a new direction."""

from pathlib import Path

import thzcal

result = thzcal.calibrate(Path(__file__).parent / "benches" / "switchable.toml", "unit")
print(result["verdict"], f"at a loss of {result['after']['loss_pct']:.1f}%")
print(thzcal.load_tables("unit").settings(theta_deg=15, phi_deg=45))
