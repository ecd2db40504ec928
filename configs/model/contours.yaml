# Finds free-form outlines, such as cells, on a plain background. The radius bounds only their starting circles.
name: contours
radius: ???       # the smallest and the largest, in pixels as [4,9] or in metres as [1.5m,3m]
polarity: bright  # or dark
band: null        # a name, a number from 1, exg or ndvi; by default the mean of the colours
# Settings left null below are estimated from each image, and printed.
noise: null       # standard deviation, on the scale of 0 to 1
size: null        # the typical radius, which sets the blur and how fast the contours move
step: null        # the least difference in brightness between an object and the background
concavity: null   # the share of its convex hull that an outline may leave empty at no cost
smoothness: 0.22  # weight of the smoothness energy; lower it for thin arms
gradient: 8.0     # weight of the gradient energy; lower it if textured objects are cut up
