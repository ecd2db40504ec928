# Arguments: the window's side, the number of moves, and the share of shifts among them.
# Prints moves per CPU second, then the count at 20,000 even steps.
suppressMessages(library(spatstat.random))
given <- as.numeric(commandArgs(TRUE))
set.seed(0)
model <- rmhmodel(cif = "strauss", par = list(beta = 0.008, gamma = 0.3, r = 8), w = square(given[1]))
chain <- function(start, moves, track) {
  # As many births as deaths: left to itself it proposes nine deaths for each birth, and mixes slower.
  control <- rmhcontrol(nrep = moves, p = given[3], q = 0.5, expand = 1, periodic = FALSE, track = track)
  rmh(model, start = list(x.start = start), control = control, verbose = FALSE)
}
settled <- chain(runifpoint(round(0.0043 * given[1]^2), square(given[1])), 2e5, FALSE)
cat(given[2] / 2 / system.time(chain(settled, given[2] / 2, FALSE))[["user.self"]], "\n")
history <- attr(chain(settled, given[2], TRUE), "history")
count <- cumsum(history$accepted * ((history$proposaltype == "Birth") - (history$proposaltype == "Death")))
cat(count[seq(1, given[2], by = given[2] / 20000)], "\n")
