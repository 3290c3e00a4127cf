"""Draw the README's figure from simulations: python docs/images/make_polarization.py"""

from pathlib import Path

from matplotlib import pyplot

import xpolfit as xp

steady = xp.Model("pollin * powerlaw").set(A1=0.08, Aslope=0.05, psi1=48, psislope=-4, PhoIndex=2, norm=1)
blazar = xp.Model("polconst * powerlaw").set(A=0.25, psi=0, PhoIndex=2, norm=0.25)
blazar["psi"].vary("time")
blazar["psi.rate"] = 80
nebula = xp.Model("skypoint * polconst * powerlaw + skygauss * polconst * powerlaw").set(sigma=25)
nebula.set({"polconst.A": 0.3, "polconst.psi": 60, "powerlaw.PhoIndex": 1.5, "powerlaw.norm": 0.01})
nebula.set({"polconst_5.A": 0.4, "polconst_5.psi": 0, "powerlaw_6.PhoIndex": 2, "powerlaw_6.norm": 0.05})

figure = pyplot.figure(figsize=(12.5, 4.1), layout="constrained")
left, middle, right = figure.subfigures(1, 3)
look = xp.quicklook(xp.simulate(steady, 30_000, seed=1), [2, 3, 5, 8])
look.plot_polarization(ax=left.add_subplot(projection="polar"))
xp.plot.against_time(xp.fit(xp.simulate(blazar, 2e5, seed=1), blazar), axes=middle.subplots(2, sharex=True))
fit, ax = xp.fit(xp.simulate(nebula, 2e5, seed=1), nebula), right.add_subplot(projection="polar")
for component, label in (("skypoint", "Pulsar"), ("skygauss", "Nebula")):
    fit.plot_polarization(component=component, label=label, profile=False, ax=ax)
for part, title in ((left, "By energy"), (middle, "In time"), (right, "On the sky")):
    part.suptitle(title)
figure.savefig(Path(__file__).with_name("polarization.png"), dpi=90)
