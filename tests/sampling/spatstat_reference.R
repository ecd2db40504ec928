# Remake REFERENCE of test_distributions.py with spatstat.
#
#     Rscript tests/sampling/spatstat_reference.R [SHARE]
#
# SHARE multiplies the numbers of samples, for a trial. The figures are Monte Carlo estimates, so two runs with different
# seeds agree only within their standard errors. With spatstat.random 3.5-1, every mean lies within two standard errors
# of REFERENCE.
suppressMessages(library(spatstat.random))
share <- as.numeric(c(commandArgs(TRUE), 1)[1])
window <- square(128)
set.seed(0)

statistics <- function(points) {
  nearest <- nndist(points)
  c(npoints(points), sum(dist(coords(points)) < 8), mean(nearest), sum(nearest >= 8))
}

report <- function(name, samples, draw) {
  values <- replicate(round(samples * share), statistics(draw()))
  listed <- function(summary) paste(sprintf("%.4f", apply(values, 1, summary)), collapse = ", ")
  cat(sprintf('"%s": (%d, [%s], [%s]),\n', name, ncol(values), listed(mean), listed(sd)))
}

# The boundary is free: no process is simulated in a larger window or on a torus. The first two are exact samples.
report("strauss", 4000, function() rStrauss(0.008, 0.3, 8, window, expand = FALSE))
report("hardcore", 4000, function() rHardcore(0.008, 6, window, expand = FALSE))
geyer <- rmhmodel(cif = "geyer", par = list(beta = 0.002, gamma = 2, r = 8, sat = 1), w = window)
control <- rmhcontrol(nrep = 2e4, p = 0, q = 0.5, expand = 1, periodic = FALSE)
report("geyer", 2000, function() rmh(geyer, start = list(n.start = 60), control = control, verbose = FALSE))
