# Finds separate, roughly round objects, such as the birds of a colony.
name: discs
radius: ???       # the smallest and the largest, in pixels as [4,9] or in metres as [1.5m,3m]
polarity: bright  # or dark
band: null        # a name, a number from 1, exg or ndvi; by default the mean of the colours
# Settings left null below are estimated from each image, and printed.
noise: null       # standard deviation, on the scale of 0 to 1
floor: null       # added to the standard deviations of the disc and its ring
contrast: null    # the Bhattacharyya distance above which a disc is detected
spacing: null     # objects closer than this need more contrast; 0 turns that off
