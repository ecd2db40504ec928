image: ???          # a file, or a folder of images
model: vehicles     # a model that ships
model_dir: null     # or a model folder
output: outputs/detections
formats: [geojson, csv, png, dota]
threshold: null     # by default the model's; 0 keeps every candidate
method: null        # marginal, papangelou or localmax; by default the model's
quality: default    # fast, default or best
gsd: null           # metres a pixel, where the image does not say
bands: null         # such as [3,2,1]
seed: 0
device: auto
diagnostics: false  # also write each image's sampler diagnostics
