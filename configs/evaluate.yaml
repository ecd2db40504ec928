labels: ???             # a folder of labels, with or without images, or one label file
label_files: null       # a pattern that picks the label files, such as '*.json'; by default all
label_units: null       # what their coordinates measure, such as pixels or um; by default the files decide
detections: ???         # a result folder or file
region: null            # a file of polygons around the labelled areas; by default whole images are labelled
match: iou              # iou, mask or centre
iou: [0.25, 0.5, 0.75]
distance: null          # pixels; giving it matches by centre
threshold: null         # the score to count at; by default that of the best F1
classes: null           # [a,b] picks, {name:[a,b]} merges
per_class: false
output: outputs/evaluation
