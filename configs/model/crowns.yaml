# Finds tree crowns that differ in tone from the ground, even where they touch.
name: crowns
radius: ???       # the smallest and the largest, in pixels as [4,9] or in metres as [1.5m,3m]
polarity: bright  # or dark
band: null        # a name, a number from 1, exg or ndvi; by default the mean of the colours
# Settings left null below are estimated from each image, and printed.
noise: null       # standard deviation, on the scale of 0 to 1
inside: null      # the band's mean and standard deviation in the crowns, as [0.6,0.05]
outside: null     # the band's mean and standard deviation on the ground
interaction: covered  # the area that is penalised: covered by any other, paired, or largest
