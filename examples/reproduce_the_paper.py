"""The table and plots of Peng, Priebe and Kürner (IEEE 802.15 IG THz, 2014), written here."""

import numpy as np
from matplotlib.figure import Figure

import thzcal

PAPER_RAD = {"2x2": 0.32, "4x4": 0.28, "8x8": 0.27}
SIGMAS_RAD = np.linspace(0, 0.5, 11)

print("Admissible sigma for 10% loss (rad)\n  L  paper  Taylor   exact")
against_trials, against_sigma = (Figure(layout="constrained").add_subplot() for _ in range(2))
for index, (array, paper) in enumerate(PAPER_RAD.items()):
    limit = thzcal.predict(array, max_loss="10%")
    taylor, exact = limit["taylor_admissible_sigma_rad"], limit["admissible_sigma_rad"]
    print(f"{limit['elements']:3}  {paper:5.2f}  {taylor:6.4f}  {exact:6.4f}")

    results = [thzcal.predict(array, sigma=f"{sigma}rad", trials=500) for sigma in SIGMAS_RAD]
    colour, label = f"C{index}", f"L = {limit['elements']}"
    for key, style in (("loss_pct", "-"), ("taylor_loss_pct", ":"), ("monte_carlo_loss_pct", "o")):
        losses = np.array([result[key] for result in results])
        dbi = limit["ideal_directivity_dbi"] + 10 * np.log10(1 - losses / 100)
        against_trials.plot(
            SIGMAS_RAD, dbi, style, color=colour, label=label * (style == "-") or None
        )
        if style != "o":
            against_sigma.plot(
                SIGMAS_RAD, losses, style, color=colour, label=label * (style == "-") or None
            )

against_trials.set(ylabel="Directivity (dBi)", title="Exact (line), Taylor (dots), 500 trials (o)")
against_sigma.set(ylabel="Directivity loss (%)", title="Exact (line) and Taylor (dots)")
for plot, name in ((against_trials, "model_against_trials"), (against_sigma, "loss_against_sigma")):
    plot.set_xlabel("σ (rad)")
    plot.legend()
    plot.figure.savefig(f"{name}.png")
