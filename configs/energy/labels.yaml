# Mark ranges, reaches and starting values come from the labels. What is given here is laid over them.
from_labels: true
shape: null
marks: {}
terms: {}
