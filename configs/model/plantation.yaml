# Finds tree crowns that are planted in rows, and the gaps in the rows.
name: plantation
radius: ???       # the smallest and the largest, in pixels as [4,9] or in metres as [1.5m,3m]
polarity: bright  # or dark
band: null        # a name, a number from 1, exg or ndvi; by default the mean of the colours
# Settings left null below are estimated from each image, and printed.
noise: null       # standard deviation, on the scale of 0 to 1
lattice: null     # two step vectors of the rows, as [[9m,0],[4.5m,7.8m]] with y down; none leaves that prior out
contrast: null    # the Bhattacharyya distance above which an isolated crown is detected
spokes: null      # how strongly fronds must point at the centre; 0 for crowns without fronds
data: contrast    # or likelihood, which needs ground of another tone between the crowns
inside: null      # for the likelihood: the band's mean and standard deviation in the crowns
outside: null     # for the likelihood: the same on the ground
